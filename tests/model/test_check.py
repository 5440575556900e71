"""Error bars, against errors that are measured on much finer runs."""

import json
from itertools import combinations

import numpy as np
import pytest
import xarray as xr
from cases import PAPER, RIDGE, ROOT, SEAMOUNT, run
from cli.commands import COARSE, DYE, SECTION, call, finish, refusal, start, write
from scipy.interpolate import griddata

import abyssfem as ab
from abyssfem.analysis.differences import extrapolated, observed_order
from abyssfem.meshing import topology
from abyssfem.meshing.generate.rescale import rescaled

slow = pytest.mark.slow
MAIN = ("b_anomaly", "velocity", "streamfunction")
BRAZIL = ROOT / "meshes/brazil_basin.nc"
BUMP = "4000 + 700*cos(2*pi*x/1.9e6) - 600*exp(-((x - 2e5)**2 + (y + 1e5)**2)/2/2e5**2)"


def ridge(**mesh):
    return ab.Section(RIDGE, "2000 km", periodic=True, **mesh)


def seamount(**mesh):
    return ab.Axisymmetric(SEAMOUNT, "200 km", **mesh)


def flank(**mesh):
    return ab.Section.from_bathymetry(BRAZIL, start=[-30, -21.5], end=[-12, -21.5], smoothing=25e3, **mesh)


def box(**mesh):
    return ab.Basin(BUMP, size=(1.6e6, 1.6e6), **mesh)


def check(domain, duration, frozen=False, **physics):
    return ab.check(ab.Model(domain, **PAPER | physics), duration, frozen=frozen, progress=False)


def sampled(result, places):
    """The main fields, from the profiles that a user would take."""
    found = {name: [] for name in MAIN}
    for place in places:
        top = 2000 if result["depth"].min() > 2000 else min(2000, ab.profile(result, place).depth)
        here = ab.profile(result, place, [0, 100, 250, 500, 1000, top], interior=True)
        found["b_anomaly"].append(here["b_anomaly"])
        found["velocity"].append(here["u"] + 1j * here["v"])
        found["streamfunction"].append(here.get("chi"))
    if result.attrs["kind"] == "basin":
        nodes = np.column_stack([result["x"], result["y"]])
        found["streamfunction"] = griddata(nodes, result["streamfunction"][-1], places)
    found["b_anomaly"] -= np.mean(found["b_anomaly"])
    return {name: np.array(values) for name, values in found.items()}


def assert_within_two(make, mesh, fine, places, duration, **physics):
    found = check(make(**mesh), duration, **physics)
    ours, truth = (sampled(run(make(**each), duration, **physics), places) for each in (mesh, fine))
    for name in MAIN:
        error = np.linalg.norm(ours[name] - truth[name]) / np.linalg.norm(truth[name])
        print(name, error, found["errors"][name] / error)
        assert 0.5 < found["errors"][name] / error < 2, name
        assert name not in found["not_converging"]
    return found


def test_a_ridge_with_few_layers():
    mesh, fine = {"resolution": 1e5, "layers": 4}, {"resolution": 3e4, "layers": 16}
    found = assert_within_two(ridge, mesh, fine, np.linspace(1e4, 1.97e6, 23), "3 years")
    assert found["vertical"]["velocity"] > 10 * found["horizontal"]["velocity"]


@slow
def test_a_seamount_with_few_columns():
    mesh, fine = {"resolution": 1e4}, {"resolution": 1e3, "layers": 30}
    found = assert_within_two(seamount, mesh, fine, np.linspace(33e3, 167e3, 60), "20 years")
    assert found["horizontal"]["streamfunction"] > 3 * found["vertical"]["streamfunction"]
    worst = found.maps["streamfunction"].max("level").idxmax()
    assert worst < 50e3


@slow
def test_a_real_section():
    mesh, fine = {"resolution": 3e4}, {"resolution": 4e3, "layers": 28}
    assert_within_two(flank, mesh, fine, np.linspace(2e5, 1.66e6, 150), "20 years", f=None)


@slow
def test_a_column_is_refined():
    def column(**mesh):
        return ab.Column(0.01, 2500, **mesh)

    found = assert_within_two(column, {"layers": 4}, {"layers": 60}, [None], "3 years")
    assert found["meshes"] == ["4 layers", "8 layers", "16 layers"]


@slow
def test_a_section_of_triangles():
    def section(**mesh):
        return (
            ridge(**mesh) if mesh else ab.Section.from_mesh(ROOT / "meshes/ridge_section.msh", periodic=True)
        )

    assert_within_two(section, {}, {"layers": 30}, np.linspace(1e4, 1.97e6, 101), "3 years")


@slow
def test_a_basin():
    places = np.stack(np.meshgrid(*[np.linspace(-5.9e5, 5.9e5, 10)] * 2), axis=-1).reshape(-1, 2)
    mesh, fine = {"resolution": 1e5}, {"resolution": 4e4, "layers": 12}
    assert_within_two(box, mesh, fine, places, "100 years", f=-6e-5, beta=2e-11)


def test_a_floor_that_no_mesh_resolves_gets_no_error_bar():
    rough = ab.Section("2000 + 100*cos(2*pi*x*23/2e6)", 2e6, periodic=True, resolution=1e5, layers=4)
    found = check(rough, "1 year")
    assert "velocity" in found["not_converging"]
    assert "are no error bars" in " ".join(str(found).split())


def test_still_water_has_no_error_of_velocity():
    found = check(ab.Section(2000, 2e6, periodic=True, resolution=1e5, layers=4), "1 year")
    assert max(found.errors["velocity"], found.errors["streamfunction"]) < 1e-4
    assert not found["not_converging"]


def test_the_model_is_left_as_it_was():
    first, second = (ab.Model(ridge(resolution=4e5, layers=4), **PAPER) for _ in range(2))
    for model in (first, second):
        model.run("1 year", progress=False)
    found = ab.check(first, "1 year", step="0.1 years", progress=False)
    # Five cells are too few to coarsen.
    assert [int(mesh.split()[0]) for mesh in found["meshes"]] == [11, 15, 21]
    assert first.notes == second.notes
    xr.testing.assert_equal(*(model.run("1 year", progress=False) for model in (first, second)))


def test_the_error_of_fixed_steps():
    model = ab.Model(ridge(resolution=2e5, layers=6), **PAPER)
    found = ab.check(model, "3 years", step="0.5 years", progress=False)
    places = np.linspace(1e4, 1.97e6, 23)
    ours, truth = (
        sampled(run(ridge(resolution=2e5, layers=6), "3 years", step=step), places)["b_anomaly"]
        for step in ("0.5 years", "0.02 years")
    )
    assert 0.5 < found["time_steps"]["b_anomaly"] * np.linalg.norm(truth) / np.linalg.norm(ours - truth) < 2


@slow
def test_steady_and_frozen():
    domain, surface = ridge(resolution=1e5, layers=6), ab.Surface(value=0, piston_velocity="1 m/day")
    physics = {"surface": surface, "tracers": [ab.ideal_age("age")]}
    steady = check(domain, "steady", **physics)
    assert not steady["time_steps"]
    ages = [run(each, "steady", **physics)["age"][-1, 0, 0] for each in (domain, ridge(layers=24))]
    assert abs(ages[0] / ages[1] - 1) < 5 * steady.errors["age"] < 0.05

    flow = run(domain, "3 years", surface=surface)
    frozen = check(domain, "10 years", frozen=True, initial=flow, **physics)
    assert frozen["time_steps"]["b_anomaly"] == 0 < frozen["time_steps"]["age"]
    assert any("its own error is not counted" in note for note in frozen["notes"])


@pytest.mark.parametrize("cells", [(1, 1.4, 2.1), (1, 1.5, 0.7), (1, 0.7, 0.5)])
@pytest.mark.parametrize("noise", [0, 0.5, 3])
def test_extrapolation_finds_an_error_of_known_order(cells, noise):
    shared, *own = np.random.default_rng(0).normal(size=(4, 100_000))
    errors = [size**1.7 * (shared + noise * each) for size, each in zip(cells, own, strict=True)]
    changes = [np.std(a - b) for a, b in combinations(errors, 2)]
    order = observed_order(cells, changes)
    assert order == pytest.approx(1.7, abs=0.1)
    assert extrapolated(cells, changes, order) == pytest.approx(np.std(errors[0]), rel=0.1)


BASINS = {
    "channel": lambda: ab.Basin(
        "3000 - 4000*exp(-(r/1e5)**2)", size=(1e6, 6e5), periodic="x", resolution=4e4, min_depth=300
    ),
    "chart": lambda: ab.Basin.from_bathymetry(BRAZIL, region=[-40, -12, -32, -5], resolution=1.5e5),
    "file": lambda: ab.Basin.from_mesh(ROOT / "meshes/seamount_plan.msh"),
}


@pytest.mark.parametrize("name", BASINS)
@pytest.mark.parametrize("factor", [0.7, 2])
def test_another_mesh_holds_the_same_basin(name, factor):
    old = BASINS[name]()._plan
    new = rescaled(old, factor)
    assert np.sqrt(len(old.triangles) / len(new.triangles)) == pytest.approx(factor, rel=0.12)
    assert topology.smallest_angles(new.points, new.triangles).min() > 25

    def extents(plan):
        areas = topology.areas(plan.points, plan.triangles)
        lengths = {key: topology.lengths(plan.points, edges).sum() for key, edges in plan.boundaries.items()}
        return lengths | {"area": areas.sum(), "volume": areas @ plan.depth[plan.triangles].mean(axis=1)}

    assert extents(new) == pytest.approx(extents(old), rel=0.02)
    if name == "file":
        exact = 5500 - 3000 * np.exp(-np.sum(new.points**2, axis=1) / (2 * 5e4**2))
        assert np.abs(new.depth - exact).max() < np.nanmax(np.abs(old.depth_at(new.points) - exact))
    if name == "chart":
        assert np.abs(new.lonlat[new.boundaries["east"], 0] + 12).max() < 0.01


def test_the_command(tmp_path, capsys):
    case = write(tmp_path / "case.toml", SECTION + COARSE, timing='duration = "1 year"', rest=DYE)
    assert call("check", case, "--json", "-o", tmp_path / "maps.nc") == 0
    errors = json.loads(capsys.readouterr().out)["errors"]
    assert {*MAIN, "bl_transport", "exchange_velocity", "dye"} <= set(errors)
    maps = xr.load_dataset(tmp_path / "maps.nc")
    assert maps["dye"].dims == ("level", "x")
    assert maps["dye"].attrs["relative_error"] == errors["dye"]
    assert "--overwrite" in refusal(capsys, "check", case, "-o", tmp_path / "maps.nc")
    assert ".nc, or for a figure" in refusal(capsys, "check", case, "-o", tmp_path / "maps.txt")
    assert call("check", case, "--quiet", "-o", tmp_path / "maps.png") == 0
    assert capsys.readouterr().out.splitlines()[1].startswith("b_anomaly")
    assert (tmp_path / "maps.png").stat().st_size > 10_000


@slow
def test_two_ranks_equal_one(tmp_path):
    case = write(tmp_path / "case.toml", SECTION + COARSE, timing='duration = "1 year"')
    assert call("check", case, "-o", tmp_path / "one.nc") == 0
    status, message = finish(start("check", case, "-o", tmp_path / "two.nc", ranks=2))
    assert status == 0, message
    assert message.count("shorter steps") == 1
    one, two = (xr.load_dataset(tmp_path / name) for name in ("one.nc", "two.nc"))
    for name in MAIN:
        assert two[name].relative_error == pytest.approx(one[name].relative_error, rel=0.01)
