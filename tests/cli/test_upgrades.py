"""A run resumes under other defaults than it began with, but not with other inputs."""

import shutil
from dataclasses import replace

import meshio
import numpy as np
import pytest
import xarray as xr
from cases import MIXING, PAPER, ROOT
from cli.commands import SECTION, assert_same, call, read, refusal, write

import abyssfem as ab
from abyssfem.case import Case
from abyssfem.domains import basin, floor, levels
from abyssfem.meshing.generate import basins
from abyssfem.run import defaults
from abyssfem.run.checkpoint import read_checkpoint, write_checkpoint
from abyssfem.run.simulation import Simulation

CHART = ROOT / "meshes/brazil_basin.nc"
BASIN = 'kind = "basin"\nbathymetry = "floor.nc"\nregion = [-26, -18, -25, -18]'


def case(folder, domain, years):
    timing = f'duration = "{years} years"\noutput_every = "0.5 years"'
    return write(folder / "case.toml", domain, timing=timing)


def change_the_defaults(patch):
    patch.setattr(levels, "PROFILES", replace(levels.PROFILES, growth=0.5))
    patch.setattr(floor, "_FEWEST_CELLS", 64)
    patch.setattr(basin, "PRISMS", replace(basin.PRISMS, growth=0.25))
    patch.setattr(basins, "DEFAULT_NODES", 70)
    patch.setattr(basins, "COAST_DEPTH", 300.0)
    patch.setattr(defaults, "STABILISATION", 5e-3)
    patch.setattr(defaults, "CONVECTION", 1.0)


@pytest.mark.parametrize("domain", [SECTION, BASIN], ids=["section", "basin"])
def test_a_run_keeps_its_mesh_and_settings_under_new_defaults(domain, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(basins, "DEFAULT_NODES", 40)
    shutil.copy(CHART, tmp_path / "floor.nc")
    output, unbroken = tmp_path / "out.nc", tmp_path / "unbroken.nc"
    assert call("run", case(tmp_path, domain, 0.5), "-o", output) == 0
    assert call("run", case(tmp_path, domain, 1.5), "-o", unbroken) == 0
    before = Case(tmp_path / "case.toml").model().notes[0]

    change_the_defaults(monkeypatch)
    assert Case(tmp_path / "case.toml").model().notes[0] != before
    # The second resumes from a checkpoint that was written under the new defaults.
    for years in (1, 1.5):
        capsys.readouterr()
        assert call("run", case(tmp_path, domain, years), "-o", output, "--resume") == 0
        notes = capsys.readouterr().err
        assert notes.startswith(before)
        assert "are the checkpoint's" in notes
    assert_same(output, unbroken, 1e-8, ("b_anomaly", "u", "v"))

    layers = read(output).sizes["level"]
    changed = case(tmp_path, f"{domain}\nlayers = {layers}", 2)
    assert "layers was" in refusal(capsys, "run", changed, "-o", output, "--resume")


def test_a_model_that_is_already_built_takes_up_the_old_mesh(tmp_path, monkeypatch):
    options = {"output": tmp_path / "out.nc", "resume": True, "progress": False}
    first = ab.Model(ab.Column(0.01), **PAPER).run("10 days", **options)
    change_the_defaults(monkeypatch)
    model = ab.Model(ab.Column(0.01), **PAPER)
    assert model.snapshot().sizes["level"] != first.sizes["level"]
    model.run("20 days", **options)
    np.testing.assert_array_equal(model.snapshot()["z"], first["z"])


def test_an_output_is_extended_without_the_variables_that_it_lacks(tmp_path, monkeypatch):
    options = {"output": tmp_path / "out.nc", "resume": True, "progress": False, "output_every": "1 day"}
    first = ab.Model(ab.Column(0.01), **PAPER).run("1 day", **options)
    snapshot = Simulation.snapshot
    monkeypatch.setattr(Simulation, "snapshot", lambda self: snapshot(self).assign(new=("time", [1.0])))
    longer = ab.Model(ab.Column(0.01), **PAPER).run("2 days", **options)
    assert (longer.sizes["time"], set(longer.variables)) == (3, set(first.variables))


def chart(change):
    """The sample grid, with one point raised."""
    data = xr.load_dataset(CHART)
    near = data.sel(lon=338, lat=-21.5, method="nearest")
    data["elevation"].loc[{"lon": near["lon"], "lat": near["lat"]}] += change
    return data


def mesh(sample, change, folder):
    """A sample mesh, with its last node lowered."""
    data = meshio.read(ROOT / "meshes" / sample)
    data.points[-1, 2 if data.points[:, 2].any() else 1] -= change
    meshio.write(
        path := folder / f"{change}.vtu",
        meshio.Mesh(data.points, [("triangle", data.cells_dict["triangle"])]),
    )
    return path


def opaque(change):
    """A depth whose values the fingerprint of a function cannot see."""
    depths = [3000 + change]
    return lambda x: depths[0] + 0 * x


REGION = {"region": (-26, -18, -25, -18), "resolution": "200 km"}
DOMAINS = {
    "section of a grid": lambda c, _: ab.Section.from_bathymetry(
        chart(c), start=(-26, -21.5), end=(-18, -21.5)
    ),
    "section of a table": lambda c, _: ab.Section.from_bathymetry(([0, 1e5, 2e5], [3000, 2500 + c, 2000])),
    "section of a function": lambda c, _: ab.Section(opaque(c), 1e6),
    "section of a mesh": lambda c, folder: ab.Section.from_mesh(mesh("ridge_section.msh", c, folder)),
    "basin of a grid": lambda c, _: ab.Basin.from_bathymetry(chart(c), **REGION),
    "basin of a function": lambda c, _: ab.Basin(opaque(c), radius=5e5, resolution=2e5),
    "basin of a mesh": lambda c, folder: ab.Basin.from_mesh(mesh("seamount_plan.msh", c, folder)),
    "mesh on a grid": lambda c, _: ab.Basin.from_mesh(ROOT / "meshes/flank_lonlat.msh", bathymetry=chart(c)),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_one_depth_that_changes_by_a_metre_is_noticed(name, tmp_path):
    old, same, new = (ab.Model(DOMAINS[name](c, tmp_path), **PAPER)._configuration for c in (0, 0, 1))
    write_checkpoint(tmp_path / "checkpoint", *old.save())
    saved = read_checkpoint(tmp_path / "checkpoint")
    assert same.changes(*saved) == []
    assert not same.restore(*saved)
    assert new.changes(*saved) == ["the values of the depths or mesh differ"]


def test_a_table_of_stratification_that_changes_is_refused(tmp_path):
    def run(N2, days):
        (tmp_path / "N2.csv").write_text(f"depth,N2\n0,2e-6\n2000,{N2}\n")
        model = ab.Model(ab.Column(0), f=1e-4, N2=tmp_path / "N2.csv", diffusivity=MIXING)
        model.run(f"{days} days", output=tmp_path / "out.nc", resume=True, progress=False)

    run(1e-6, 1)
    with pytest.raises(ab.InputError, match="the values of N2 differ"):
        run(1.1e-6, 2)
