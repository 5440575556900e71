import pytest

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
    assert run_doctor([check for check in CHECKS if check.name == name]) == 1
    line = capsys.readouterr().out
    assert program in line
    assert "apt-get install" in line


def test_this_installation_is_healthy(capsys):
    assert run_doctor() == 0, capsys.readouterr().out
