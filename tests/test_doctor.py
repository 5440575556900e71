import dataclasses
import os
import subprocess
import sys
import textwrap

import pytest

from abyssfem import installation
from abyssfem.doctor import CHECKS, Check, run_doctor

HEALTHY = Check("Healthy", "print('a banner'); report('version 1')", "Nothing to do.")


def test_healthy_part(capsys):
    assert run_doctor([HEALTHY]) == 0
    assert capsys.readouterr().out.split() == ["ok", "Healthy", "version", "1"]


@pytest.mark.parametrize(
    ("script", "timeout", "cause"),
    [
        ("import absent_module", 60, "No module named 'absent_module'"),
        ("import os; report('fine'); os.kill(os.getpid(), 9)", 60, "crashed (Killed"),
        ("sys.exit('two\\nlines')", 60, "exit status 1 two lines"),
        ("import time; time.sleep(60)", 0.2, "no answer in 0.2 s"),
    ],
)
def test_broken_part_is_named_and_the_rest_still_checked(capsys, script, timeout, cause):
    assert run_doctor([Check("Part", script, "Mend it.", timeout=timeout), HEALTHY]) == 1
    broken, healthy = capsys.readouterr().out.splitlines()
    assert broken.split()[:2] == ["BROKEN", "Part"]
    assert cause in broken
    assert broken.endswith("Mend it.")
    assert healthy.startswith("ok")


@pytest.mark.parametrize(("name", "program"), [("C compiler", "mpicc"), ("mpiexec", "mpiexec")])
def test_missing_program(capsys, monkeypatch, tmp_path, name, program):
    monkeypatch.setenv("PATH", str(tmp_path))
    (check,) = (check for check in CHECKS if check.name == name)
    # In a conda build, each Python puts MPI back on the PATH as it starts.
    script = f"import os; os.environ['PATH'] = {str(tmp_path)!r}\n{textwrap.dedent(check.script)}"
    assert run_doctor([dataclasses.replace(check, script=script)]) == 1
    line = capsys.readouterr().out
    assert program in line
    assert "apt-get install" in line


def test_this_installation_is_healthy(capsys):
    assert run_doctor() == 0, capsys.readouterr().out


def pretend_firedrake(folder, version):
    (record := folder / f"firedrake-{version}.dist-info").mkdir(parents=True)
    (record / "METADATA").write_text(f"Name: firedrake\nVersion: {version}\n")
    (folder / "firedrake.py").write_text("raise AttributeError('an obscure failure')")
    return folder


@pytest.mark.parametrize("version", ["2025.10.2", "0.13.0+6118.g149f8fda6"])
def test_an_old_firedrake_is_named(capsys, monkeypatch, tmp_path, version):
    monkeypatch.syspath_prepend(pretend_firedrake(tmp_path, version))
    assert run_doctor([]) == 1
    assert f"Firedrake {version} is too old" in capsys.readouterr().out
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    command = [sys.executable, "-c", "import abyssfem._firedrake"]
    done = subprocess.run(command, env=env, capture_output=True, text=True)
    assert f"ImportError: Firedrake {version} is too old" in done.stderr


def test_compiled_equations_are_kept_apart_by_firedrake_and_processor(monkeypatch, tmp_path):
    def cpu(flags, speed):
        (info := tmp_path / "cpuinfo").write_text(f"model name : X\ncpu MHz : {speed}\nflags : {flags}\n")
        return installation.processor(info)

    old, new = cpu("avx2", 2000), cpu("avx2 avx512f", 2000)
    assert cpu("avx2", 3100) == old
    assert installation.compiled_folder([old, old, old]) == installation.compiled_folder([old])
    folders = [installation.compiled_folder(run) for run in ([old], [new], [old, new], [new, old])]
    monkeypatch.syspath_prepend(pretend_firedrake(tmp_path, "2031.4.0"))
    assert len({*folders, installation.compiled_folder([old])}) == 5
    assert installation.firedrake_too_old() is None
