"""Each command, as a user types it."""

import codecs
import io
import json
import re
import shutil

import numpy as np
import pytest
import xarray as xr
from cases import ROOT, misfit, table
from cli.commands import COARSE, COLUMN, SECTION, call, finish, read, refusal, start, text, write

import abyssfem as ab
from abyssfem.case import Case
from abyssfem.examples import summaries

MESHES = ROOT / "meshes"


@pytest.fixture(scope="module")
def ridge(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ridge")
    assert call("run", write(folder / "ridge.toml", SECTION), "-o", folder / "ridge.nc") == 0
    return folder / "ridge.nc"


def printed(capsys, *arguments):
    capsys.readouterr()
    assert call(*arguments) == 0, capsys.readouterr().err
    return capsys.readouterr().out


def profile(capsys, *arguments):
    return np.genfromtxt(io.StringIO(printed(capsys, "profile", *arguments)), delimiter=",", names=True)


def test_the_output_opens_in_xarray_and_records_the_case(ridge):
    with xr.open_dataset(ridge) as result:
        assert result.attrs["case"] == text(SECTION)
        assert result.attrs["version"] == ab.__version__
        assert result.attrs["solve_seconds"] > 0
        assert {"bl_transport", "exchange_velocity", "depth", "net_transport"} <= set(result.variables)
        assert result["b"].dims[0] == "time"
        assert misfit(*(ab.profile(each, 5e5)["v"] for each in (result, ridge))) == 0


@pytest.mark.parametrize(
    ("flags", "mode", "within"), [([], "resolved", 0.03), (["--interior"], "effective", 0.01)]
)
def test_profile_prints_the_reference(flags, mode, within, ridge, capsys):
    rows = table("ridge", mode)[5e5]
    found = profile(capsys, ridge, "--at", "500km", "--heights", ",".join(map(str, rows["height_m"])), *flags)
    assert found.dtype.names[:7] == ("height", "b_anomaly", "u", "v", "w", "N2", "chi")
    for field in ("b_anomaly", "chi", "v", "N2"):
        assert misfit(found[field], rows[field]) < within


def test_negative_coordinates_work_as_typed(ridge, capsys):
    west, east = (profile(capsys, ridge, "--at", at) for at in ("-5e5", "1.5e6"))
    assert misfit(west["v"], east["v"]) < 1e-9
    chart = MESHES / "seamount.nc"
    assert json.loads(printed(capsys, "info", chart, "--at", "-20,-20", "--json"))["depth"] == pytest.approx(
        2500, abs=10
    )


def test_profile_takes_a_time_and_refuses_what_the_result_lacks(ridge, capsys):
    assert not profile(capsys, ridge, "--at", "5e5", "--time", "0", "--interior")["b_anomaly"].any()
    assert "nearest times" in refusal(capsys, "profile", ridge, "--at", "5e5", "--time", "9 years")
    assert "heights" in refusal(capsys, "profile", ridge, "--at", "5e5", "--heights", "9000")
    assert "position" in refusal(capsys, "profile", ridge)


def test_an_output_is_never_overwritten_unasked(tmp_path, capsys):
    case, output = write(tmp_path / "case.toml"), tmp_path / "out.nc"
    output.write_text("precious")
    for flags in ([], ["--resume"], ["--resume", "--overwrite"]):
        assert "--overwrite" in refusal(capsys, "run", case, "-o", output, *flags)
    assert "input itself" in refusal(capsys, "run", case, "-o", case, "--overwrite")
    assert "folder" in refusal(capsys, "run", case, "-o", tmp_path / "absent/out.nc")
    assert output.read_text() == "precious"
    assert call("run", case, "-o", output, "--overwrite") == 0
    assert read(output).sizes["time"] == 11


def test_only_run_and_doctor_import_firedrake(ridge, tmp_path):
    commands = [
        ["profile", ridge, "--at", "5e5", "--heights", "0"],
        ["plot", ridge, "-o", tmp_path / "ridge.png"],
        ["vtk", ridge, "-o", tmp_path / "ridge.pvd"],
        ["info", MESHES / "seamount.nc"],
        ["info", MESHES / "ridge_section.msh"],
        ["mesh", MESHES / "seamount.nc", "--resolution", "30km", "-o", tmp_path / "a.msh"],
        ["example"],
    ]
    script = f"""
import sys
from abyssfem.cli import main
for command in {[[str(word) for word in command] for command in commands]}:
    assert main(command) == 0, command
    assert not {{"firedrake", "petsc4py", "mpi4py"}} & set(sys.modules), command
"""
    status, message = finish(start(program=("-c", script)))
    assert status == 0, message
    assert (tmp_path / "ridge.png").read_bytes().startswith(b"\x89PNG")


CLEAN = "# Flanc à 21°S\n" + text(SECTION + COARSE)
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "tabs": CLEAN.replace(" = ", "\t=\t").encode(),
    "capitals": CLEAN.replace("[domain]", "[Domain]")
    .replace('kind = "section"', 'KIND = "Section"')
    .encode(),
    "lower case": CLEAN.replace("N2", "n2").encode(),
    "curly quotes": re.sub(r'"(.*)"', r"“\1”", CLEAN).encode(),
    "no-break spaces": CLEAN.replace(" = ", "\xa0= ").replace(" km", "\xa0km").encode(),
}


@pytest.mark.parametrize("name", SAVED)
def test_a_case_is_read_however_it_was_saved(name, tmp_path):
    (tmp_path / "clean.toml").write_text(CLEAN, "utf-8")
    (tmp_path / "saved.toml").write_bytes(SAVED[name])
    clean, saved = Case(tmp_path / "clean.toml"), Case(tmp_path / "saved.toml")
    assert saved.model()._configuration.record == clean.model()._configuration.record
    assert saved.schedule.duration == clean.schedule.duration


@pytest.mark.slow
def test_paths_are_relative_to_the_case(tmp_path, monkeypatch):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/floor.csv").write_text(
        "distance (km);depth (m)\n0;2800\n50,5;2600\n100;2000\n200;1900\n"
    )
    shutil.copy(MESHES / "stratification.csv", tmp_path / "data")
    case = text('kind = "section"\nbathymetry = "data/floor.csv"', timing='duration = "30 days"')
    (tmp_path / "case.toml").write_text(case.replace("1e-6", '"data/stratification.csv"'))
    monkeypatch.chdir(tmp_path / "data")
    assert call("run", "../case.toml") == 0
    assert read("case.nc")["depth"].values[[0, -1]] == pytest.approx([2800, 1900])


@pytest.mark.slow
def test_a_case_holds_forcing_and_tracers(tmp_path):
    rest = """
[forcing]
surface = { value = "1e-3 m/s^2" }
[tracers.age]
kind = "age"
"""
    assert call("run", write(tmp_path / "case.toml", COLUMN, rest=rest), "-o", tmp_path / "out.nc") == 0
    state = read(tmp_path / "out.nc").isel(time=-1)
    assert float(state["b"][-1]) == pytest.approx(1e-3, rel=1e-4)
    assert state["age"].values[[0, -1]] == pytest.approx([3, 0], abs=1e-4)


def test_info_says_how_a_file_was_understood(capsys):
    chart = MESHES / "brazil_basin.nc"
    assert "elevation" in printed(capsys, "info", chart)
    assert json.loads(printed(capsys, "info", chart, "--at", "-43,-15", "--json"))["depth"] is None
    assert "depth: land" in printed(capsys, "info", chart, "--at", "-43,-15")
    assert "outside" in refusal(capsys, "info", chart, "--at", "100,0")
    assert "at" in refusal(capsys, "info", chart, "--at", "-20")
    assert "floor" in printed(capsys, "info", MESHES / "ridge_section.msh")


def test_mesh_writes_the_region_with_its_depths(tmp_path, capsys):
    output = tmp_path / "basin.msh"
    command = ["mesh", MESHES / "seamount.nc", "--region", -20.5, -19.5, -20.5, -19.5, "-o", output]
    assert "triangles" in printed(capsys, *command, "--resolution", "5km", "--smoothing", "0")
    found = json.loads(printed(capsys, "info", output, "--at", "-20,-20", "--json"))
    assert found["depth"] == pytest.approx(2500, rel=0.03)
    assert "--overwrite" in refusal(capsys, *command)


@pytest.mark.parametrize("name", summaries())
def test_an_example_is_written_ready_to_run(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert name in printed(capsys, "example")
    assert f"abyssfem run {name}.toml" in printed(capsys, "example", name)
    Case(f"{name}.toml").model()
    (tmp_path / f"{name}.toml").write_text("# mine")
    assert "--overwrite" in refusal(capsys, "example", name)
    assert name in refusal(capsys, "example", "absent")
