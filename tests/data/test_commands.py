"""The options of the reader, as they are typed on the command line and in a case."""

import json

import numpy as np
import pyproj
import pytest
import xarray as xr

from abyssfem.case import Case
from abyssfem.cli import main

ROW = 3880.0 + 20 * np.arange(13)


def run(folder, domain, diffusivity):
    text = f'[domain]\nkind = "section"\n{domain}\nresolution = "100 km"\nlayers = 4\n'
    text += f'[physics]\nN2 = 1e-6\ndiffusivity = {diffusivity}\n[time]\nduration = "1 day"\n'
    (folder / "case.toml").write_text(text)
    return Case(folder / "case.toml").model().run("1 day", progress=False)


def test_info_takes_a_grid(tmp_path, capsys):
    np.tile(-ROW, (11, 1)).astype(">f4").tofile(path := tmp_path / "bathy.bin")
    assert main(["info", str(path), "--grid", "-33,-20,-25,-14,13,11", "--at", "-26.5,-20", "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert (facts["depth"], facts["depth_range"]) == (4000, [3880, 4120])
    assert main(["info", str(path)]) == 2
    assert "unknown format" in capsys.readouterr().err


def test_a_case_takes_grids_for_its_floor_and_its_maps(tmp_path):
    xr.Dataset({"depth": (("ny", "nx"), np.tile(ROW, (11, 1)))}).to_netcdf(tmp_path / "topog.nc")
    x, y = np.meshgrid(np.linspace(-33, -20, 27), np.linspace(-25, -14, 23))
    xr.Dataset({"x": (("nyp", "nxp"), x), "y": (("nyp", "nxp"), y)}).to_netcdf(tmp_path / "hgrid.nc")
    kappa = np.full((11, 13), 1e-4)
    kappa[4:7, 5] = 0
    kappa.astype(">f8").tofile(tmp_path / "diffkr.bin")
    domain = 'bathymetry = "topog.nc"\ngrid = "hgrid.nc"\nstart = [-32.5, -20]\nend = [-20.5, -20]'
    result = run(tmp_path, domain, '{ source = "diffkr.bin", grid = [-33, -20, -25, -14, 13, 11] }')
    np.testing.assert_allclose(result["depth"], 4000 + 20 * (result["lon"] + 26.5), atol=1)
    np.testing.assert_allclose(result["diffusivity"], 1e-4)


def test_a_polar_section_with_a_polar_map(tmp_path):
    axis = np.linspace(-2.4e6, 2.4e6, 41)
    lat = pyproj.Proj("EPSG:3996")(*np.meshgrid(axis, axis), inverse=True)[1]
    fields = {"depth": np.where(lat > 80, 700, 2000.0), "kappa": np.where(lat > 80, 1e-3, 1e-5)}
    data = xr.Dataset({name: (("y", "x"), values) for name, values in fields.items()}, {"x": axis, "y": axis})
    data.assign_attrs(proj4="EPSG:3996").to_netcdf(tmp_path / "polar.nc")
    domain = 'bathymetry = "polar.nc"\nstart = [-10, 75]\nend = [30, 75]'
    result = run(tmp_path, domain, '{ source = "polar.nc", variable = "kappa" }')
    assert np.ptp(result["x"].values) == pytest.approx(40 * 28_902, rel=1e-4)
    np.testing.assert_allclose(result["depth"], 2000)
    np.testing.assert_allclose(result["diffusivity"], 1e-5)
