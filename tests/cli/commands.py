"""Small cases, and the command line in this process or in its own."""

import os
import subprocess
import sys
import time

import numpy as np
import xarray as xr
from cases import MIXING, RIDGE

from abyssfem.cli import main

COLUMN = 'kind = "column"\nslope = 0.01'
SECTION = f'kind = "section"\ndepth = "{RIDGE}"\nlength = "2000 km"\nperiodic = true'
COARSE = '\nresolution = "200 km"\nlayers = 6'
DYE = '[tracers.dye]\nkind = "dye"\nx = "500 km"\nwidth = "200 km"\nthickness = 200'
PHYSICS = f'f = -5.5e-5\nN2 = 1e-6\ndiffusivity = "{MIXING}"'


def text(domain=COLUMN, physics="", timing='duration = "3 years"', rest=""):
    return f"[domain]\n{domain}\n\n[physics]\n{PHYSICS}\n{physics}\n\n[time]\n{timing}\n\n{rest}\n"


def write(path, *parts, **named):
    path.write_text(text(*parts, **named), "utf-8")
    return path


def call(*arguments):
    return main([str(argument) for argument in arguments])


def refusal(capsys, *arguments):
    """The one message with which bad input is refused."""
    capsys.readouterr()
    status = call(*arguments)
    message = capsys.readouterr().err
    assert status == 2, message
    assert message.startswith("abyssfem: "), message
    assert message.count("\n") == 1, message
    return message


def start(*arguments, ranks=1, program=("-m", "abyssfem"), **options):
    # A child must not take the MPI variables of a test process that has started MPI for its own.
    env = {key: value for key, value in os.environ.items() if not key.startswith(("OMPI_", "PMIX_", "ORTE_"))}
    env |= {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    launcher = ["mpiexec", "--oversubscribe", "-n", str(ranks)] if ranks > 1 else []
    command = [*launcher, sys.executable, *program, *map(str, arguments)]
    options |= {"stdin": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, env=env, text=True, **options)


def finish(process, timeout=300):
    try:
        message = process.communicate(timeout=timeout)[1]
    finally:
        process.terminate()
    return process.returncode, message


def read(path):
    return xr.load_dataset(path, decode_times=False)


def wait_for_records(process, path, count):
    deadline = time.monotonic() + 300
    while not (path.exists() and read(path).sizes["time"] >= count):
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.05)


def assert_same(path, other, within, fields=("b_anomaly", "chi", "v")):
    found, wanted = read(path), read(other)
    np.testing.assert_allclose(found["time"], wanted["time"], rtol=1e-12)
    for name in fields:
        gap = np.abs(found[name].values - wanted[name].values).max()
        assert gap <= within * np.abs(wanted[name].values).max(), name
    assert abs(found["b_budget_error"]).max() < 1e-10
