"""Two ranks against one."""

import signal

import psutil
import pytest
from cases import ROOT, SEAMOUNT
from cli.commands import (
    COARSE,
    COLUMN,
    DYE,
    SECTION,
    assert_same,
    call,
    finish,
    read,
    start,
    wait_for_records,
    write,
)

ASYMMETRIC = SECTION.replace("2000 + ", "2000 + 200*sin(4*pi*x/2e6) + ") + COARSE
RESOLVED = 'boundary_layer = "resolved"'
CASES = {
    "column": (COLUMN, ""),
    "section": (ASYMMETRIC, ""),
    "resolved": (ASYMMETRIC, RESOLVED),
    "triangles": (f"kind = 'section'\nmesh = '{ROOT}/meshes/ridge_section.msh'\nperiodic = true", ""),
    "axisymmetric": (f'kind = "axisymmetric"\ndepth = "{SEAMOUNT}"\nradius = 2e5\nresolution = 2e4', ""),
}


def timing(years):
    return f'duration = "{years} years"\noutput_every = "0.5 years"'


def run(*arguments, ranks):
    status, message = finish(start("run", *arguments, ranks=ranks))
    assert status == 0, message
    return message


@pytest.mark.parametrize(
    "name", [name if name == "section" else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
)
def test_two_ranks_equal_one(name, tmp_path):
    case = write(tmp_path / "case.toml", *CASES[name], timing(1))
    assert call("run", case, "-o", tmp_path / "one.nc") == 0
    assert run(case, "-o", tmp_path / "two.nc", ranks=2).count("Wrote") == 1
    assert_same(tmp_path / "two.nc", tmp_path / "one.nc", 1e-6)
    assert sorted(path.name for path in tmp_path.glob("*two*")) == ["two.nc", "two.nc.checkpoint"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["column", "resolved", "triangles"])
def test_a_checkpoint_resumes_on_another_number_of_ranks(name, tmp_path):
    def case(years):
        return write(tmp_path / "case.toml", *CASES[name], timing(years), DYE * (name == "resolved"))

    output = tmp_path / "out.nc"
    assert call("run", case(0.5), "-o", output) == 0
    run(case(1), "-o", output, "--resume", ranks=2)
    assert call("run", case(1.5), "-o", output, "--resume") == 0
    assert call("run", case(1.5), "-o", tmp_path / "one.nc") == 0
    assert_same(output, tmp_path / "one.nc", 1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("side", ["<", ">"])
def test_an_error_on_one_rank_ends_all(side, tmp_path):
    # The rate turns negative at one end only, after the run has begun.
    rest = (
        f'[[forcing.sponges]]\nrate = "1e-9*(1 - t/2e7*exp(-((x - {5e5 if side == "<" else 15e5})/1e5)**2))"'
    )
    # Without a fixed step the run looks ahead at its forcing, and every rank refuses it at the start.
    case = write(tmp_path / "case.toml", ASYMMETRIC, "", timing(1) + '\nstep = "0.1 years"', rest)
    status, message = finish(start("run", case, "-o", tmp_path / "out.nc", ranks=2))
    assert status == 2
    assert message.count("sponges.rate must not be negative") == 1
    assert "Traceback" not in message
    assert read(tmp_path / "out.nc").sizes["time"] == 2


@pytest.mark.slow
def test_bad_input_is_reported_once(tmp_path):
    case = write(tmp_path / "case.toml", physics="prandl = 1")
    status, message = finish(start("run", case, "-o", tmp_path / "out.nc", ranks=2))
    assert status == 2
    assert message.count("Did you mean prandtl") == 1


@pytest.mark.slow
def test_a_signal_to_one_rank_stops_all_with_a_checkpoint(tmp_path):
    case, output = write(tmp_path / "case.toml", ASYMMETRIC, "", timing(20)), tmp_path / "out.nc"
    process = start("run", case, "-o", output, ranks=2)
    wait_for_records(process, output, 2)
    psutil.Process(process.pid).children()[-1].send_signal(signal.SIGTERM)
    status, message = finish(process)
    assert status == 128 + signal.SIGTERM
    assert message.count("--resume") == 1
    assert call("run", case, "-o", output, "--resume") == 0
    assert call("run", case, "-o", tmp_path / "one.nc") == 0
    assert_same(output, tmp_path / "one.nc", 1e-6)


@pytest.mark.parametrize(
    ("variables", "refused"),
    [
        ("SLURM_STEP_NUM_TASKS=4 SLURM_NTASKS=4 SLURM_PROCID=0", True),
        ("SLURM_NTASKS=4 SLURM_PROCID=3", True),
        ("PMI_SIZE=4 PMI_RANK=0", True),
        ("SLURM_NTASKS=4 SLURM_PROCID=0", False),  # the batch script itself
        ("SLURM_STEP_NUM_TASKS=4 SLURM_PROCID=0 SLURM_PTY_PORT=1", False),  # an interactive shell
        ("SLURM_STEP_NUM_TASKS=1 SLURM_NTASKS=4 SLURM_PROCID=3", False),  # separate runs, as advised
    ],
)
def test_tasks_that_did_not_join_one_job_are_refused(variables, refused, tmp_path, capsys, monkeypatch):
    import abyssfem._firedrake  # noqa: F401  (MPI must start before it could see these variables)

    monkeypatch.setattr("time.sleep", lambda _: None)
    for each in variables.split():
        monkeypatch.setenv(*each.split("="))
    assert call("run", write(tmp_path / "case.toml"), "-o", tmp_path / "out.nc") == 2 * refused
    assert ("--mpi=pmix" in capsys.readouterr().err) == refused
    assert (tmp_path / "out.nc").exists() != refused
