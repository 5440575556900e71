"""A basin gives the same answer on any number of ranks, and across a checkpoint."""

import pytest
from cases import misfit
from cli.commands import finish, read, start

CASE = """
[domain]
kind = "basin"
{domain}
resolution = "200 km"
layers = 4

[physics]
f = -5.5e-5
beta = 2e-11
N2 = 1e-6
diffusivity = "6e-5 + 2e-3*exp(-height/200)"
boundary_layer = "{mode}"

[time]
duration = "{years} years"
output_every = "1 year"

[petsc]
pc_type = "{solver}"
"""
BOWL = 'depth = "3000 - 1500*(r/1e6)**2"\nradius = "1000 km"'
CHANNEL = 'depth = "2000 + 800*cos(2*pi*x/2e6)"\nsize = ["2000 km", "1200 km"]\nperiodic = "x"'


@pytest.mark.parametrize(
    ("domain", "mode", "solver"),
    [
        pytest.param(BOWL, "effective", "lu", id="bowl"),
        pytest.param(BOWL, "effective", "columns", id="iterative"),
        pytest.param(BOWL, "resolved", "lu", id="resolved", marks=pytest.mark.slow),
        pytest.param(CHANNEL, "effective", "lu", id="channel", marks=pytest.mark.slow),
    ],
)
def test_two_ranks_then_one_equal_one(domain, mode, solver, tmp_path):
    def run(output, years, ranks):
        case = tmp_path / "case.toml"
        case.write_text(CASE.format(domain=domain, mode=mode, solver=solver, years=years))
        process = start("run", case, "-o", tmp_path / output, "--resume", ranks=ranks)
        status, message = finish(process, timeout=900)
        assert status == 0, message
        return read(tmp_path / output)

    whole = run("whole.nc", 2, 1)
    run("pieces.nc", 1, 2)
    pieces = run("pieces.nc", 2, 1)
    for name in ("time", "b_anomaly", "u", "w", "bl_transport_x", "streamfunction"):
        # The iterative solver's patches follow the ranks, so it agrees only as far as Newton's tolerance.
        assert misfit(pieces[name], whole[name]) < (1e-6 if solver == "lu" else 1e-3), name
