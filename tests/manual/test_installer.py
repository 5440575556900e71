"""The install script, on a stand-in for a user's own Firedrake."""

import os
import subprocess
import sys

import pytest
from cases import ROOT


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
        subprocess.run(script, cwd=tmp_path, env=environment, check=True)
        done = subprocess.run(
            [target / "bin/python", "-c", "import firedrake"], capture_output=True, text=True
        )
        assert (done.stdout, done.stderr) == ("found\n", "")
