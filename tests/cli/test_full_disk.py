"""Every command names the file that it could not write, and leaves no part of it."""

import errno
import resource
import tempfile

import pytest
from cases import ROOT
from cli.commands import SECTION, assert_same, call, finish, start, write

RESULT = ROOT / "tests/fixtures/format1_section.nc"


def limited(size):
    """The kernel fails writes beyond `size`, as on a full disk."""
    return lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size))


@pytest.mark.parametrize(
    ("arguments", "name"),
    [
        (["plot", RESULT, "--kind", "f", "-o", "a.pdf"], "a.pdf"),
        (["vtk", RESULT, "-o", "a.pvd"], "0000.vtu"),
        (
            ["mesh", ROOT / "meshes/seamount.nc", "-o", "a.msh"],
            f"a temporary file in {tempfile.gettempdir()}",
        ),
        (["example", "brazil_basin"], "brazil_basin.nc"),
    ],
    ids=["plot", "vtk", "mesh", "example"],
)
def test_a_file_that_does_not_fit_is_named(arguments, name, tmp_path):
    status, message = finish(start(*arguments, cwd=tmp_path, preexec_fn=limited(4000)))
    assert status == 1
    assert f"{name}: File too large. Make room" in message, message
    assert {path.name for path in tmp_path.rglob("*") if path.is_file()} <= {"brazil_basin.toml"}


@pytest.mark.parametrize("arguments", [["profile", RESULT, "--at", "0"], ["example"]], ids=["long", "short"])
def test_a_full_standard_output_is_named(arguments, tmp_path):
    with open(tmp_path / "printed", "w") as printed:
        status, message = finish(start(*arguments, stdout=printed, preexec_fn=limited(100)))
    assert status == 1
    # Conda's OpenMP library meets the limit too, and warns of it.
    ours = [line for line in message.splitlines() if not line.startswith("OMP: ")]
    assert ours == ["abyssfem: Cannot write standard output: File too large. Make room, then try again."]


def test_a_mesh_names_its_file(tmp_path, capsys, monkeypatch):
    def fsync(_):
        raise OSError(errno.EDQUOT, "Disk quota exceeded")

    monkeypatch.setattr("os.fsync", fsync)
    assert call("mesh", ROOT / "meshes/seamount.nc", "-o", tmp_path / "a.msh") == 1
    assert "a.msh: Disk quota exceeded. Make room" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_run_names_its_output_and_resumes(tmp_path, capsys):
    command = ["run", write(tmp_path / "case.toml", SECTION), "--quiet", "-o"]
    whole, output = tmp_path / "whole.nc", tmp_path / "out.nc"
    assert call(*command, whole) == 0
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (whole.stat().st_size - 1, limits[1]))
    try:
        assert call(*command, output) == 1
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "out.nc: File too large. Make room, then use --resume." in capsys.readouterr().err
    assert call(*command, output, "--resume") == 0
    assert_same(output, whole, 1e-10)
