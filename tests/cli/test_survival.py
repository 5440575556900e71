"""Runs that are killed, stopped, extended, or cannot go on."""

import errno
import os
import re
import shutil
import signal

import numpy as np
import pytest
from cases import PAPER, RIDGE
from cli.commands import (
    COARSE,
    COLUMN,
    DYE,
    SECTION,
    assert_same,
    call,
    finish,
    read,
    refusal,
    start,
    text,
    wait_for_records,
    write,
)

import abyssfem as ab
from abyssfem.run import archive
from abyssfem.solvers.newton import Newton, NoConvergence
from abyssfem.solvers.system import System
from abyssfem.units import YEAR

FIELDS = ("b_anomaly", "chi", "v", "dye")


def case(folder, years=4):
    timing = f'duration = "{years} years"\noutput_every = "0.1 years"'
    return write(folder / "case.toml", SECTION + COARSE, timing=timing, rest=DYE)


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    # With nothing to resume, the run starts afresh.
    assert call("run", case(folder), "-o", folder / "out.nc", "--resume") == 0
    return folder / "out.nc"


@pytest.mark.parametrize(
    "number",
    [signal.SIGKILL, pytest.param(signal.SIGINT, marks=pytest.mark.slow), signal.SIGTERM],
    ids=lambda n: n.name,
)
def test_a_run_that_is_stopped_resumes_to_the_same_result(number, unbroken, tmp_path):
    command = ["run", case(tmp_path), "-o", output := tmp_path / "out.nc"]
    process = start(*command)
    wait_for_records(process, output, 3)
    process.send_signal(number)
    status, message = finish(process)
    if number != signal.SIGKILL:
        assert status == 128 + number
        assert "--resume" in message
    assert "Traceback" not in message
    assert 3 <= read(output).sizes["time"] < 41
    assert call(*command, "--resume") == 0
    assert_same(output, unbroken, 1e-10, FIELDS)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["case.toml", "out.nc", "out.nc.checkpoint"]


def test_a_second_run_is_kept_from_an_output_that_is_being_written(tmp_path, capsys):
    output, link = tmp_path / "out.nc", tmp_path / "link.nc"
    link.symlink_to(output)
    refused = []

    def intrude(_):
        for name, flags in () if refused else ((output, []), (output, ["--resume"]), (link, ["--overwrite"])):
            refused.append(refusal(capsys, "run", write(tmp_path / "case.toml"), "-o", name, *flags))

    result = ab.Model(ab.Column(0), **PAPER).run("1 year", output=output, callback=intrude, progress=False)
    assert ["Another run is writing" in message for message in refused] == [True] * 3
    assert result.sizes["time"] == 11


def test_a_file_system_without_locks_is_warned_of(tmp_path, capsys, monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", flock)
    assert call("run", write(tmp_path / "case.toml"), "-o", tmp_path / "out.nc", "--quiet") == 0
    assert "no locks" in capsys.readouterr().err


def stopped(model, steps, **options):
    """A run of two years, and what it raises at a Ctrl-C after `steps`."""
    taken = iter(range(1, 10_000))

    def count(_):
        if next(taken) == steps:
            os.kill(os.getpid(), signal.SIGINT)

    with pytest.raises(KeyboardInterrupt) as caught:
        model.run("2 years", output_every="1 year", callback=count, progress=False, **options)
    return caught.value


def test_a_stopped_run_shows_its_last_state_and_resumes_exactly(tmp_path):
    def model():
        return ab.Model(ab.Column(0.01), **PAPER)

    output = tmp_path / "out.nc"
    for _ in range(2):
        stopped(first := model(), 4, output=output, resume=True)
        assert read(output)["time"].values.tolist() == [0, first.time]
        np.testing.assert_array_equal(read(output)["v"][-1], first.snapshot()["v"][0])
    assert stopped(model(), 8).result["time"].values.tolist() == [0, first.time]

    options = {"output_every": "1 year", "progress": False}
    ended = model().run(first.time, output=output, resume=True, **options)
    assert ended["time"].values.tolist() == [0, first.time]
    stopped(model(), 4, output=output, overwrite=True)
    resumed, unbroken = (
        model().run("2 years", output=output, resume=True, **options),
        model().run("2 years", **options),
    )
    for name in ("time", "b_anomaly", "v", "b_tendency"):
        np.testing.assert_array_equal(resumed[name], unbroken[name])


def test_an_output_that_is_older_than_its_checkpoint_or_missing_is_refused(tmp_path, capsys):
    output, old, checkpoint = (tmp_path / name for name in ("out.nc", "old.nc", "out.nc.checkpoint"))

    def command(years, every=1):
        timing = f'duration = "{years} years"\noutput_every = "{every} years"'
        return "run", write(tmp_path / "case.toml", timing=timing), "-o", output, "--resume", "--quiet"

    assert call(*command(1, every=0.1)) == 0
    output.rename(other := tmp_path / "other.nc")
    assert "missing" in refusal(capsys, *command(1))
    checkpoint.unlink()
    assert call(*command(1)) == 0
    shutil.copy(output, old)
    assert call(*command(3)) == 0
    before = checkpoint.read_bytes()
    # The second has the same physics and records enough, but is of another run.
    for copy, words in ((old, "is older than"), (other, "another run")):
        shutil.copy(copy, output)
        assert words in refusal(capsys, *command(4))
        assert (output.read_bytes(), checkpoint.read_bytes()) == (copy.read_bytes(), before)


def test_a_changed_initial_is_refused(tmp_path, capsys):
    def command(years, initial):
        timing = f'duration = "{years} years"\n' + (f'initial = "{initial}"' if initial else "")
        return "run", write(tmp_path / "case.toml", timing=timing), "-o", output, "--resume", "--quiet"

    for years, name in ((1, "first.nc"), (2, "second.nc"), (1, "out.nc")):
        output = tmp_path / name
        assert call(*command(years, "first.nc" if name == "out.nc" else None)) == 0
    shutil.copy(tmp_path / "first.nc", tmp_path / "moved.nc")
    shutil.copy(tmp_path / "second.nc", tmp_path / "first.nc")
    for initial in ("second.nc", "first.nc", None):
        assert "initial differ" in refusal(capsys, *command(2, initial))
    assert call(*command(2, "moved.nc")) == 0


@pytest.mark.parametrize(("key", "limit"), [("output_every", "_MOST_OUTPUTS"), ("step", "_MOST_STEPS")])
def test_a_steady_run_obeys_the_limits(key, limit, tmp_path, capsys, monkeypatch):
    def command(value):
        timing, rest = f'duration = "steady"\n{key} = {value}', "[tracers.growing]\nsource = 1e-9"
        return "run", write(tmp_path / "case.toml", timing=timing, rest=rest), "-o", tmp_path / "out.nc"

    assert f"{key} = 100 s fits" in refusal(capsys, *command(100))
    monkeypatch.setattr(f"abyssfem.config.schedule.{limit}", 20)
    assert call(*command('"100 years"')) == 1
    assert f"longer {key}" in capsys.readouterr().err
    assert read(tmp_path / "out.nc")["time"][-1] == 2000 * YEAR


@pytest.mark.parametrize("physics", ["", 'boundary_layer = "resolved"\nfloor = { coefficient = 1e-3 }'])
@pytest.mark.parametrize(("option", "value"), [("mat_mumps_icntl_23", 1), ("mat_mumps_icntl_14", -99)])
def test_mumps_says_at_once_that_its_memory_has_run_out(
    option, value, physics, tmp_path, capsys, monkeypatch
):
    linearise, jacobians = System.linearise, []
    monkeypatch.setattr(System, "linearise", lambda *given: jacobians.append(1) or linearise(*given))
    rest = f"[petsc]\n{option} = {value}\n[forcing]\nwind = [0, 0.01]"
    assert (
        call("run", write(tmp_path / "case.toml", SECTION, physics, rest=rest), "-o", tmp_path / "o.nc") == 1
    )
    message = capsys.readouterr().err.splitlines()[-1]
    assert "out of memory" in message
    assert option in message
    assert len(jacobians) == 1


def test_petsc_options_that_nothing_reads_are_reported(tmp_path, capsys):
    rest = "[petsc]\nksp_tpye = 'cg'\nmat_mumps_icntl_14 = 80\npc_type = 'lu'\npc_gamg_threshold = 0.1"
    assert call("run", write(tmp_path / "case.toml", rest=rest), "-o", tmp_path / "out.nc") == 0
    assert capsys.readouterr().err.count("not used the options ksp_tpye, pc_gamg_threshold.") == 1


def test_a_full_disk_leaves_a_run_that_resumes(unbroken, tmp_path, monkeypatch, capsys):
    command = ["run", case(tmp_path), "-o", output := tmp_path / "out.nc"]
    write_checkpoint = archive.write_checkpoint

    def fill(path, meta, arrays):
        if meta["times"][0] > YEAR:
            raise OSError(errno.ENOSPC, "No space left on device")
        write_checkpoint(path, meta, arrays)

    with monkeypatch.context() as patch:
        patch.setattr(archive, "write_checkpoint", fill)
        assert call(*command) == 1
    message = capsys.readouterr().err
    assert "No space" in message
    assert "--resume" in message
    # The output is now one record ahead of its checkpoint.
    assert call(*command, "--resume") == 0
    assert_same(output, unbroken, 1e-10, FIELDS)


def test_a_finished_run_is_extended(unbroken, tmp_path, capsys):
    output = tmp_path / "out.nc"
    for years in (1, 4, 4):
        assert call("run", case(tmp_path, years), "-o", output, "--resume") == 0
    assert_same(output, unbroken, 1e-10, FIELDS)
    assert "4 years" in read(output).attrs["case"]
    assert "duration" in refusal(capsys, "run", case(tmp_path, 2), "-o", output, "--resume", "--quiet")


def test_a_steady_run_that_has_ended_resumes_to_nothing(tmp_path):
    steady = write(tmp_path / "case.toml", COLUMN.replace("0.01", "0"), timing='duration = "steady"')
    output = tmp_path / "out.nc"
    assert call("run", steady, "-o", output) == 0
    times = read(output)["time"].values
    assert call("run", steady, "-o", output, "--resume") == 0
    np.testing.assert_array_equal(read(output)["time"], times)


@pytest.mark.parametrize(
    ("old", "new", "name"),
    [
        ("N2 = 1e-6", "N2 = 2e-6", "N2"),
        ("f = -5.5e-5", "f = -6e-5", "f was"),
        ("height/200", "height/300", "diffusivity"),
        ("[physics]", "[physics]\nprandtl = 2", "prandtl"),
        ("[physics]", '[physics]\nboundary_layer = "resolved"', "boundary_layer"),
        ("slope = 0.01", "slope = 0.02", "slope"),
        ("slope = 0.01", "slope = 0.01\ncanonical = true", "transport"),
        ("[time]", "[forcing]\nwind = [0, 0.1]\n[time]", "wind"),
        ("[time]", "[tracers.salt]\n[time]", "salt"),
    ],
)
def test_changed_physics_is_refused_by_name(old, new, name, tmp_path, capsys):
    path, output = (
        write(tmp_path / "case.toml", timing='duration = "1 day"\nstep = "1 day"'),
        tmp_path / "o.nc",
    )
    assert call("run", path, "-o", output) == 0
    before = output.read_bytes()
    path.write_text(text().replace(old, new))
    assert name in refusal(capsys, "run", path, "-o", output, "--resume", "--quiet")
    assert output.read_bytes() == before


def test_the_same_physics_in_other_words_resumes(tmp_path):
    path = write(tmp_path / "case.toml", timing='duration = "1 year"')
    assert call("run", path, "-o", tmp_path / "out.nc") == 0
    path.write_text(text(physics="prandtl = 1").replace("1e-6", '"1e-6 s^-2"').replace(" + ", "+"))
    assert call("run", path, "-o", tmp_path / "out.nc", "--resume") == 0


def test_a_changed_function_is_refused(tmp_path):
    def run(warmth, years):
        model = ab.Model(ab.Column(0), **PAPER, surface=ab.Surface(value=lambda x: warmth + 0 * x))
        return model.run(years * YEAR, output=tmp_path / "out.nc", resume=True, progress=False)

    run(1e-3, 1)
    run(1e-3, 2)
    with pytest.raises(ab.InputError, match=r"surface\.value"):
        run(2e-3, 3)


def test_a_checkpoint_of_another_run_is_refused(tmp_path, capsys):
    short, long = (write(tmp_path / f"{n}.toml", timing=f'duration = "{n} years"') for n in (1, 2))
    assert call("run", short, "-o", tmp_path / "out.nc") == 0
    other = write(tmp_path / "other.toml", physics="prandtl = 5", timing='duration = "1 year"')
    assert call("run", other, "-o", tmp_path / "other.nc") == 0
    (tmp_path / "other.nc").replace(tmp_path / "out.nc")
    assert "--overwrite" in refusal(capsys, "run", long, "-o", tmp_path / "out.nc", "--resume", "--quiet")


def fail_when(monkeypatch, condition):
    solve = Newton.solve

    def failing(self, guess, rate, history, time, *tolerances):
        if condition(time, rate):
            raise NoConvergence(guess)
        return solve(self, guess, rate, history, time, *tolerances)

    monkeypatch.setattr(Newton, "solve", failing)


def test_a_failed_solve_is_tried_again_with_a_shorter_step(monkeypatch):
    fail_when(monkeypatch, lambda time, rate: rate < 10 / YEAR)
    model = ab.Model(ab.Section(RIDGE, 2e6, periodic=True, resolution=2e5, layers=6), **PAPER)
    result = model.run("1 year", step="1 year", progress=False)
    assert result["time"].values[-1] == YEAR
    assert result.attrs["steps"] > 5


def test_a_run_that_cannot_go_on_says_where_and_keeps_its_output(monkeypatch, tmp_path, capsys):
    fail_when(monkeypatch, lambda time, rate: time > 1.25 * YEAR)
    assert call("run", case(tmp_path), "-o", tmp_path / "out.nc", "--quiet") == 1
    message = capsys.readouterr().err
    assert re.search(r"t = 1\.2\d* years.*buoyancy.*x = .* above the floor", message), message
    assert "Traceback" not in message
    result = read(tmp_path / "out.nc")
    assert result["time"].values[-1] == pytest.approx(1.25 * YEAR, rel=0.01)
    assert np.isfinite(result["b"]).all()


@pytest.mark.slow
def test_a_closure_that_breaks_down_ends_the_run_with_its_result():
    import ufl

    # Mixing takes the stratification at the floor below half, where this has no value.
    closure = ab.Closure(lambda state: 1e-3 * (1 + ufl.sqrt(state.N2 / 1e-6 - 0.5)))
    with pytest.raises(ab.SolveError, match=r"buoyancy.* above the floor") as caught:
        ab.Model(ab.Column(0), **(PAPER | {"diffusivity": closure})).run("1 year", progress=False)
    assert np.isfinite(caught.value.result["b"]).all()
