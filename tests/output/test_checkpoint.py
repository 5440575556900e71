import os
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from abyssfem.atomic import replacing
from abyssfem.errors import InputError
from abyssfem.run import checkpoint
from abyssfem.run.checkpoint import checkpoint_path, read_checkpoint, write_checkpoint

META = {"time": 0.1 + 0.2, "steps": np.int64(3), "physics": {"N²": "1e-6"}}
ARRAYS = {"b": np.linspace(0, 1, 6).reshape(2, 3).T, "tracer/age": np.arange(3), "file": np.array(1.5)}


@pytest.fixture
def path(tmp_path):
    write_checkpoint(tmp_path / "out.nc.checkpoint", META, ARRAYS)
    return tmp_path / "out.nc.checkpoint"


def assert_intact(path):
    meta, arrays = read_checkpoint(path)
    assert meta == META
    np.testing.assert_equal(arrays, ARRAYS)


def test_round_trip(path):
    assert checkpoint_path("runs/out.nc") == Path("runs/out.nc.checkpoint")
    assert_intact(path)


def test_failed_write_keeps_the_old_checkpoint(path):
    with pytest.raises(ValueError, match="pickle"):
        write_checkpoint(path, {}, {"a": np.array([object()])})
    assert_intact(path)
    assert list(path.parent.iterdir()) == [path]


def test_killed_write_keeps_the_old_checkpoint_and_is_cleared_up(path):
    script = """
import os, sys
from abyssfem.run.checkpoint import write_checkpoint
class Fatal:
    def __array__(self, *args, **kwargs):
        os.kill(os.getpid(), 9)
write_checkpoint(sys.argv[1], {}, {"a": [0.0] * 100000, "b": Fatal()})
"""
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == -signal.SIGKILL
    assert_intact(path)
    assert len(list(path.parent.iterdir())) == 2
    write_checkpoint(path, META, ARRAYS)
    assert list(path.parent.iterdir()) == [path]


def test_damage_never_gives_wrong_values(path):
    whole = path.read_bytes()
    for at in range(0, len(whole), 7):
        path.write_bytes(whole[:at])
        with pytest.raises(InputError, match="damaged"):
            read_checkpoint(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :])
        with suppress(InputError):
            assert_intact(path)


def test_missing_and_newer(path, monkeypatch):
    with pytest.raises(InputError, match="No such file"):
        read_checkpoint(path.with_name("other"))
    with monkeypatch.context() as patch:
        patch.setattr(checkpoint, "CHECKPOINT_VERSION", 2)
        write_checkpoint(path, META, ARRAYS)
    with pytest.raises(InputError, match="newer"):
        read_checkpoint(path)


def test_replacing_keeps_links_modes_and_suffixes(tmp_path):
    target, link = tmp_path / "a.png", tmp_path / "link.png"
    target.touch(mode=0o600)
    link.symlink_to(target)
    with replacing(link) as temporary:
        assert temporary.suffix == ".png"
        temporary.write_text("new")
        assert target.read_text() == ""
    assert link.is_symlink()
    assert (target.read_text(), target.stat().st_mode & 0o777) == ("new", 0o600)


@pytest.mark.parametrize("name", [".", "pipe", "missing/out.nc"])
def test_replacing_refuses_what_cannot_be_a_file(tmp_path, name):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="Cannot write"), replacing(tmp_path / name):
        pass
