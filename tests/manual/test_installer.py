"""The install script, on stand-ins for a user's own Firedrake and for the tools that build one."""

import os
import re
import subprocess
import sys

import pytest
from cases import ROOT

from abyssfem.installation import TESTED_FIREDRAKE


@pytest.mark.parametrize("name", ["checkout", "own"])
def test_installing_from_the_activated_environment_keeps_firedrake(tmp_path, name):
    own, target = tmp_path / "own", tmp_path / name
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", own], check=True)
    (next(own.glob("lib/*/site-packages")) / "firedrake.py").write_text("print('found')")
    # `python -m pip` finds this first, so nothing is downloaded.
    (tmp_path / "pip.py").touch()

    for active in (own, target):
        environment = os.environ | {"PATH": f"{active}/bin:{os.environ['PATH']}", "PYTHON": "python3"}
        script = ["bash", ROOT / "docker/install.sh", target]
        said = subprocess.run(script, cwd=tmp_path, env=environment, check=True, capture_output=True).stderr
        assert b"Gmsh, which meshes basins, does not start (ModuleNotFoundError" in said
        done = subprocess.run(
            [target / "bin/python", "-c", "import firedrake"], capture_output=True, text=True
        )
        assert (done.stdout, done.stderr) == ("found\n", "")


@pytest.fixture
def install(tmp_path):
    """Run the script with a python3 and a conda that stop at the first step of a build."""
    (tools := tmp_path / "bin").mkdir()
    for name, body in {"micromamba": 'echo "conda $*"; exit 1', "dpkg-query": "echo installed"}.items():
        (tools / name).write_text(f"#!/bin/sh\n{body}\n")
        (tools / name).chmod(0o755)

    def install(version=(3, 11), path="/opt/a/python", **variables):
        pretend = f"import sys; sys.version_info = {version}; sys.executable = '{path}'"
        (tools / "python3").write_text(
            f'#!/bin/sh\ncase $1 in\n-c) exec {sys.executable} -I -S -c "{pretend}; $2";;\n'
            f"-V) echo Python {version[0]}.{version[1]};;\n*) exit 1;;\nesac\n"
        )
        (tools / "python3").chmod(0o755)
        env = {"PATH": f"{tools}:{os.defpath}", "ABYSSFEM_CACHE": str(tmp_path / "cache"), **variables}
        script = ["bash", ROOT / "docker/install.sh", "firedrake"]
        done = subprocess.run(script, env=env, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    return install


def test_an_old_python_is_refused_before_anything_is_built(install, tmp_path):
    status, said = install((3, 9), PYTHON="python3")
    assert status == 1
    assert "needs Python 3.11 or later, but python3 is Python 3.9" in said
    assert not (tmp_path / "cache").exists()


def test_each_interpreter_has_its_own_build(install):
    runs = [{}, {}, {"version": (3, 12)}, {"path": "/opt/b/python"}]
    folders = [
        re.search(r"Building tools in (\S+)", install(ABYSSFEM_BUILD="apt", **run)[1])[1] for run in runs
    ]
    assert folders[0] == folders[1]
    assert len(set(folders)) == 3


def test_conda_brings_its_own_python(install):
    status, said = install((3, 6))
    assert status == 1
    assert re.search(r"conda env create --prefix \S+ --file \S+/environment.yml", said)
    assert "Building conda failed" in said


def test_the_pinned_versions_agree():
    pins, conda = ((ROOT / "docker" / name).read_text() for name in ("firedrake-pins.txt", "environment.yml"))
    assert re.findall(r"(petsc\w*)=+([\d.]+)", pins) == re.findall(r"(petsc\w*)=+([\d.]+)", conda) != []
    assert f"firedrake=={TESTED_FIREDRAKE}." in pins
