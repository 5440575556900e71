"""The iterative solver gives the direct one's answer, in iterations that the mesh hardly moves."""

import pytest
from cases import PAPER, misfit

import abyssfem as ab
from abyssfem.solvers import preconditioner

BOWL = "3000 - 1500*(r/1e6)**2 + 2e-4*x"
CASES = {
    "beta": ({}, {"beta": 2e-11}),
    "f-plane": ({}, {}),
    "resolved": ({}, {"beta": 2e-11, "boundary_layer": "resolved"}),
    "tracer": ({}, {"beta": 2e-11, "tracers": [ab.Tracer("dye", initial="exp(-(r/4e5)**2)")]}),
    "channel": (
        {"depth": "2000 + 800*cos(2*pi*x/2e6)", "radius": None, "size": (2e6, 1.2e6), "periodic": "x"},
        {"beta": 2e-11},
    ),
}


@pytest.fixture(autouse=True)
def small_patches(monkeypatch):
    """One patch would make the preconditioner nearly a direct solve."""
    monkeypatch.setattr(preconditioner, "PATCH_COLUMNS", 30)


def solve(name, resolution=2e5, duration="8 years", **petsc):
    shape, physics = CASES[name]
    domain = ab.Basin(**{"depth": BOWL, "radius": 1e6} | shape, resolution=resolution, layers=4)
    model = ab.Model(domain, **PAPER, **physics, petsc=petsc)
    result = model.run(duration, step="2 years", output_every=duration, progress=False)
    return result, model._simulation.stepper.histories[0].newton.system.linear


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[] if name == "beta" else pytest.mark.slow) for name in CASES]
)
def test_iterative_equals_direct(name):
    (direct, _), (result, linear) = solve(name, pc_type="lu"), solve(name, pc_type="columns")
    assert linear.fallbacks == 0 and linear.iterations > linear.solves
    for field in {"b_anomaly", "u", "streamfunction", "dye"} & set(direct):
        assert misfit(result[field], direct[field]) < 1e-3, field
    assert abs(result.b_budget_error[-1]) < 1e-10


def test_the_direct_solver_takes_over_from_an_iteration_that_fails():
    result, linear = solve("beta", pc_type="columns", ksp_max_it=1, ksp_rtol=1e-12)
    assert linear.fallbacks > 0
    assert misfit(result.b_anomaly, solve("beta")[0].b_anomaly) < 1e-3


@pytest.mark.slow
def test_iterations_hardly_grow_with_the_mesh():
    coarse, fine = (solve("beta", size, "2 years", pc_type="columns")[1] for size in (2e5, 5e4))
    assert fine.fallbacks == 0
    assert fine.iterations / fine.solves < 2 * coarse.iterations / coarse.solves


def test_an_unknown_solver_is_named_in_one_line():
    with pytest.raises(ab.InputError, match=r"\Apetsc: [^\n]*nonsense[^\n]*\Z"):
        solve("beta", pc_type="nonsense")


def test_the_column_solver_is_for_basins():
    model = ab.Model(ab.Column(0.01, 2000), **PAPER, petsc={"pc_type": "columns"})
    with pytest.raises(ab.InputError, match="for basins"):
        model.step("1 day")
