"""Bad input gives status 2 and one message with the key and the cure."""

import time

import pytest
from cases import MIXING, RIDGE, ROOT
from cli.commands import COLUMN, SECTION, call, read, refusal, text, write

import abyssfem as ab
from abyssfem.cli import main

CASE = text(SECTION)
CHART = f'kind = "section"\nbathymetry = "{ROOT}/meshes/brazil_basin.nc"'
PHYSICS, TIME, DOMAIN = "[physics]", "[time]", "[domain]"

# What is replaced, by what, and the words that the message must hold.
EDITS = {
    "5000 digits": ("1e-6", "9" * 5000, "whole number", "too large"),
    "5000 hexadecimal digits": ("1e-6", f"[0x{'f' * 5000}]", "N2", "too large"),
    "a null": (RIDGE, "\\u0000", "depth", "null"),
    "deep brackets": ("1e-6", "[" * 100 + "]" * 100, "N2", "brackets"),
    "no length to speak of": (DOMAIN, f"{DOMAIN}\nresolution = 1e-300", "resolution", "range"),
    "no time to speak of": ('"3 years"', "1e-299", "duration", "range"),
    "a long name": (SECTION, f'kind = "section"\nmesh = "{"a" * 5000}"', "too long"),
    "misspelt key": ("diffusivity", "difusivity", "difusivity", "Did you mean diffusivity"),
    "a symbol for a key": ("diffusivity", "kappa", "kappa", "Did you mean diffusivity"),
    "hemispheres": (SECTION, f'{CHART}\nstart = ["30W", "21S"]\nend = [-12, -21]', "start", "negative"),
    "across land": (SECTION, f"{CHART}\nstart = [-37, -13]\nend = [-37, -2]", "crosses land", "min_depth"),
    "a section as a basin": (SECTION, f'kind = "basin"\nmesh = "{ROOT}/meshes/ridge_section.msh"', "section"),
    "misspelt table": (PHYSICS, "[physic]", "physic", "Did you mean physics"),
    "misspelt domain key": ("periodic", "peridic", "peridic", "Did you mean periodic"),
    "key in the wrong table": (PHYSICS, f"{PHYSICS}\nstep = 1", "step", "[time]"),
    "unknown kind": ('"section"', '"slice"', "kind", "section"),
    "unknown mode": (PHYSICS, f'{PHYSICS}\nboundary_layer = "thin"', "boundary_layer", "resolved"),
    "missing key": ('length = "2000 km"', "", "length", "Add"),
    "missing f": ("f = -5.5e-5", "", "f is missing", "Give"),
    "length in seconds": ("2000 km", "2000 s", "length", "m"),
    "duration in metres": ("3 years", "3 km", "duration", "s"),
    "unknown unit": ("3 years", "3 yeers", "duration", "yeers"),
    "unquoted unit": ('"3 years"', "3 years", "line 14", "quotes"),
    "negative duration": ("3 years", "-3 years", "duration", "zero"),
    "step in seconds": (TIME, f"{TIME}\nstep = 0.1", "step", "days"),
    "a film of water": (f'"{RIDGE}"', "0.01", "0.01 m deep", "metres"),
    "zero depth": (f'"{RIDGE}"', "0", "depth", "positive down"),
    "negative depth": (f'"{RIDGE}"', "-2000", "depth", "positive down"),
    "dry ridge": ("2000 + 800", "500 + 800", "depth", "min_depth"),
    "ends differ": (RIDGE, "2000 + x/2000", "periodic", "match"),
    "zero viscosity": (PHYSICS, f"{PHYSICS}\nviscosity = 0", "viscosity", "above zero"),
    "negative viscosity": (PHYSICS, f'{PHYSICS}\nviscosity = "1e-3 - height"', "viscosity", "above zero"),
    "negative diffusivity": (f'"{MIXING}"', "-1e-4", "diffusivity", "zero or more"),
    "two viscosities": (PHYSICS, f"{PHYSICS}\nviscosity = 1\nprandtl = 1", "prandtl", "Remove"),
    "zero f": ("-5.5e-5", "0", "f = 0", "Give"),
    "f not a number": ("-5.5e-5", "nan", "f", "finite"),
    "negative N2": ("1e-6", "-1e-6", "N2", "stable"),
    "N2 of the wrong type": ("1e-6", "true", "N2", "number"),
    "missing N2 table": ("1e-6", '"absent.csv"', "N2", "absent.csv"),
    "missing map": (f'"{MIXING}"', '"absent.nc"', "diffusivity", "absent.nc"),
    "missing initial": (TIME, f'{TIME}\ninitial = "absent.nc"', "initial", "absent.nc"),
    "missing bathymetry": (
        SECTION,
        'kind = "section"\nbathymetry = "absent.csv"',
        "bathymetry",
        "absent.csv",
    ),
    "missing mesh": (SECTION, 'kind = "section"\nmesh = "absent.msh"', "mesh", "absent.msh"),
    "code for a formula": (RIDGE, "__import__('math').pi", "depth", "plain maths"),
    "unknown variable": (RIDGE, "2000 + q", "depth", "q"),
    "unbalanced formula": (RIDGE, "2000 + (x", "depth", "formula"),
    "infinite formula": (MIXING, "1e-3/height", "diffusivity", "finite"),
    "fractional layers": (DOMAIN, f"{DOMAIN}\nlayers = 2.5", "layers", "whole"),
    "quoted switch": ("true", '"true"', "periodic", "unquoted"),
    "nothing to move": (TIME, f"{TIME}\nfrozen = true", "frozen", "tracer"),
    "negative tolerance": (TIME, f"{TIME}\ntolerance = -1", "tolerance", "zero"),
    "a basin's key": (PHYSICS, f"{PHYSICS}\nbeta = 2e-11", "beta", "basin"),
}
ADDITIONS = {
    "half a wind": ("[forcing]\nwind = 0.1", "wind", "[0.1, 0]"),
    "wind as a speed": ('[forcing]\nwind = ["5 m/s", 0]', "wind", "N/m"),
    "empty floor": ("[physics.floor]", "floor", "roughness"),
    "empty surface": ("[forcing.surface]", "surface", "flux"),
    "flux and value": ("[forcing.surface]\nflux = 0\nvalue = 0", "surface", "piston_velocity"),
    "sponge without a rate": ("[[forcing.sponges]]\ntarget = 0", "sponges", "rate"),
    "sponge rate as a time": ('[[forcing.sponges]]\nrate = "30 days"', "sponges.rate", "1/s"),
    "negative sponge rate": ("[[forcing.sponges]]\nrate = -1e-7", "sponges.rate", "zero or more"),
    "tracers as a list": ('[[tracers]]\nname = "a"', "[tracers.NAME]"),
    "taken tracer name": ("[tracers.u]", "tracers", "another name"),
    "spaced tracer name": ('[tracers."my dye"]', "my dye", "letters"),
    "unknown tracer kind": ('[tracers.a]\nkind = "salt"', "tracers.a.kind", "dye"),
    "misspelt tracer key": ("[tracers.a]\ndecy = 1", "decy", "Did you mean decay"),
    "tracer units not text": ("[tracers.a]\nunits = 1", "units", "string"),
    "tracer surface not a table": ("[tracers.a]\nsurface = 0", "surface", "table"),
    "tracer sponges not a list": ("[tracers.a.sponges]\nrate = 1", "sponges", "list"),
    "dye without a width": ('[tracers.a]\nkind = "dye"\nthickness = 1', "width", "Add"),
    "half a lonlat": (
        '[tracers.a]\nkind = "dye"\nthickness = 1\nwidth = 1\nlonlat = [3]',
        "lonlat",
        "2 values",
    ),
    "lonlat without a map": (
        '[tracers.a]\nkind = "dye"\nthickness = 1\nwidth = 1\nlonlat = [3, 4]',
        "tracers.a",
        "in metres",
    ),
    "negative decay": ("[tracers.a]\ndecay = -1", "tracers.a.decay", "zero or more"),
}


def refuse(case, tmp_path, capsys):
    (tmp_path / "case.toml").write_text(case, "utf-8")
    message = refusal(capsys, "run", tmp_path / "case.toml", "-o", tmp_path / "out.nc", "--quiet")
    assert [path.name for path in tmp_path.iterdir()] == ["case.toml"]
    return message.replace(str(tmp_path), "")


@pytest.mark.parametrize("name", EDITS)
def test_a_bad_value_is_named_with_its_cure(name, tmp_path, capsys):
    old, new, *words = EDITS[name]
    message = refuse(CASE.replace(old, new, 1), tmp_path, capsys)
    assert all(word in message for word in words), message


@pytest.mark.parametrize("name", ADDITIONS)
def test_bad_forcing_and_tracers_are_named_with_their_cure(name, tmp_path, capsys):
    rest, *words = ADDITIONS[name]
    message = refuse(text(COLUMN, rest=rest), tmp_path, capsys)
    assert all(word in message for word in words), message


@pytest.mark.parametrize(
    "domain",
    [
        f'{SECTION}\nresolution = "1 mm"',
        f"{SECTION}\nlayers = 1000000000",
        f'{COLUMN}\nresolution = "1e-9 m"',
    ],
    ids=["columns", "layers", "column"],
)
def test_a_case_too_large_is_refused_at_once_with_its_size(domain, tmp_path, capsys):
    begun = time.process_time()
    message = refuse(text(domain), tmp_path, capsys)
    assert "too large" in message
    assert "GB" in message
    assert time.process_time() - begun < 3


@pytest.mark.parametrize("source", ["brazil_basin.nc", "ridge_section.msh", "seamount_utm.tif"])
@pytest.mark.parametrize("size", [0, 300])
def test_an_empty_or_truncated_file_is_refused(source, size, tmp_path, capsys):
    (tmp_path / source).write_bytes((ROOT / "meshes" / source).read_bytes()[:size])
    assert source in refusal(capsys, "info", tmp_path / source)


@pytest.mark.parametrize("command", ["run", "profile", "plot", "vtk", "info", "mesh"])
def test_a_missing_file_or_a_folder_is_refused(command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "folder").mkdir()
    for name in ("absent.dat", "folder"):
        assert name in refusal(capsys, command, name)


@pytest.mark.parametrize("command", ["run", "profile", "plot", "vtk"])
def test_a_file_of_the_wrong_type_is_refused(command, tmp_path, capsys):
    output = [] if command == "profile" else ["-o", tmp_path / {"vtk": "a.pvd"}.get(command, "a.png")]
    assert "brazil_basin.nc" in refusal(capsys, command, ROOT / "meshes/brazil_basin.nc", *output)


@pytest.mark.parametrize("arguments", [[], ["rnu"], ["run"], ["run", "a.toml", "--resum"]], ids=str)
def test_bad_arguments_point_to_the_help(arguments, capsys):
    assert "--help" in refusal(capsys, *arguments)


@pytest.mark.parametrize(
    ("arguments", "cure"),
    [
        (["meshes/seamount_plan.msh", "--units", "km"], "--scale"),
        (["meshes/seamount.nc", "--scale", "1km"], "--units"),
        (["tests/fixtures/format1_section.nc"], "abyssfem plot"),
    ],
)
def test_info_refuses_what_it_would_ignore_or_misread(arguments, cure, capsys):
    assert cure in refusal(capsys, "info", ROOT / arguments[0], *arguments[1:])


def test_angles_in_place_of_f_and_slope_are_warned_of():
    def warnings(slope, f):
        notes = ab.Model(ab.Column(slope), f=f, N2=1e-6, diffusivity=1e-4).notes
        return " ".join(note for note in notes if note.startswith("Warning"))

    assert not warnings(0.01, 1e-4)
    assert "latitude" in warnings(0.01, -30)
    assert "degrees" in warnings(2, 1e-4)


def test_an_input_is_never_taken_for_the_output(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["example", "brazil_basin"]) == 0
    before = (tmp_path / "brazil_basin.nc").read_bytes()
    assert main(["run", "brazil_basin.toml", "--overwrite"]) == 2
    assert "is an input" in capsys.readouterr().err
    assert (tmp_path / "brazil_basin.nc").read_bytes() == before


@pytest.mark.parametrize("command", [["profile", "--at", "-22,-21.5"], ["plot"], ["vtk"]], ids=lambda c: c[0])
@pytest.mark.parametrize(
    ("cut", "words"),
    [
        (lambda result: result.drop_vars("triangles"), "needs triangles"),
        (lambda result: result.drop_attrs(deep=False).assign_attrs(kind="basin"), "needs"),
        (lambda result: result.isel(time=[]), "times"),
        (lambda result: result.isel(level=0), "mesh"),
        (lambda result: result.isel(node=slice(9)), "mesh"),
        (lambda result: result.where(result.z < -1000), "mesh"),
    ],
    ids=["variable", "attributes", "times", "levels", "nodes", "masked"],
)
def test_a_result_that_was_cut_down_is_refused(cut, words, command, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = read(ROOT / "tests/fixtures/format1_basin.nc")
    cut(result).assign_attrs(format_version=1).to_netcdf("cut.nc", engine="h5netcdf")
    assert words in refusal(capsys, command[0], "cut.nc", *command[1:])


def test_a_step_far_longer_than_the_run_ends_it_in_one(tmp_path):
    case = write(tmp_path / "case.toml", timing='duration = 1\nstep = "100 years"')
    assert call("run", case, "-o", tmp_path / "out.nc") == 0
    assert read(tmp_path / "out.nc")["time"].values.tolist() == [0, 1]
