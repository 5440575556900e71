"""`abyssfem doctor`: try each part that a run rests on, and name the one that is broken."""

import os
import signal
import subprocess
import sys
import tempfile
import textwrap
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from abyssfem.installation import GET_FIREDRAKE, GET_GMSH, REBUILD, firedrake_too_old

_AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
# Two ranks must start even on one core; OpenMPI 4 and 5 spell this differently.
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


@dataclass(frozen=True)
class Check:
    """A script that fails if its part is broken, and otherwise calls `report` with what it found."""

    name: str
    script: str
    cure: str
    ranks: int = 1
    timeout: float = 60
    for_firedrake: bool = True


# MPI and PETSc print warnings and banners of their own, so the verdict goes through files.
_PREAMBLE = """\
import pathlib, sys, traceback

def report(text):
    pathlib.Path("found").write_text(text)

def _failed(kind, error, trace):
    pathlib.Path("failed").write_text("".join(traceback.format_exception_only(error)))

sys.excepthook = _failed
"""

CHECKS = (
    Check(
        "C compiler",
        """
        import ctypes, subprocess
        pathlib.Path("a.c").write_text("#include <math.h>\\nint answer(void) { return sqrt(1764.0); }\\n")
        command = ["mpicc", "-shared", "-fPIC", "a.c", "-o", "a.so", "-lm"]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise RuntimeError(f"mpicc cannot compile: {done.stderr}")
        assert ctypes.CDLL("./a.so").answer() == 42, "compiled code gives a wrong answer"
        report(subprocess.check_output(["mpicc", "--version"], text=True).splitlines()[0])
        """,
        "Install it (apt-get install build-essential libopenmpi-dev) and put mpicc on PATH.",
    ),
    Check(
        "MPI",
        """
        from mpi4py import MPI
        assert MPI.COMM_WORLD.allreduce(1) == 1
        report(MPI.Get_library_version().splitlines()[0].split(",")[0].strip("\\0"))
        """,
        f"Install it (apt-get install libopenmpi-dev openmpi-bin). {REBUILD}",
    ),
    Check(
        "mpiexec",
        """
        from mpi4py import MPI
        assert MPI.COMM_WORLD.allreduce(1) == 2, "mpiexec belongs to another MPI than mpi4py does"
        if MPI.COMM_WORLD.rank == 0:
            report("two ranks talk to each other")
        """,
        "Put the mpiexec of mpi4py's MPI first on PATH (apt-get install openmpi-bin). "
        "Only parallel runs need it.",
        ranks=2,
    ),
    Check(
        "PETSc",
        """
        from petsc4py import PETSc
        assert PETSc.Sys.hasExternalPackage("mumps"), "PETSc was built without MUMPS"
        matrix = PETSc.Mat().createAIJ((2, 2), nnz=2)
        matrix.setValues([0, 1], [0, 1], [2.0, 1.0, 1.0, 2.0])
        matrix.assemble()
        x, b = matrix.createVecs()
        b.set(3.0)
        solver = PETSc.KSP().create()
        solver.setOperators(matrix)
        solver.setType("preonly")
        solver.getPC().setType("lu")
        solver.getPC().setFactorSolverType("mumps")
        solver.solve(b, x)
        assert abs(x.array - 1).max() < 1e-12, "MUMPS gives a wrong answer"
        report("{}.{}.{}, with MUMPS".format(*PETSc.Sys.getVersion()))
        """,
        f"Unset PETSC_DIR and PETSC_ARCH if they name another PETSc. {REBUILD}",
    ),
    Check(
        "HDF5",
        """
        import h5py
        with h5py.File("a.h5", "w") as file:
            file["a"] = [1.0, 2.0]
        with h5py.File("a.h5") as file:
            assert file["a"][1] == 2, "a file does not read back as written"
        kind = "parallel" if h5py.get_config().mpi else "serial"
        report(f"{h5py.version.hdf5_version}, {kind}, through h5py {h5py.__version__}")
        """,
        f"Install its library (apt-get install libhdf5-openmpi-dev). {REBUILD}",
        for_firedrake=False,
    ),
    Check(
        "gmsh",
        """
        import gmsh
        gmsh.initialize(readConfigFiles=False)
        gmsh.model.occ.addDisk(0, 0, 0, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        assert len(gmsh.model.mesh.getElementsByType(2)[0]), "the mesh of a disk has no triangles"
        gmsh.finalize()
        report(gmsh.__version__)
        """,
        f"{GET_GMSH} Only meshing a basin, or reading a Gmsh file, needs it.",
        for_firedrake=False,
    ),
    Check(
        "Firedrake",
        """
        import importlib.metadata, os
        # Empty caches, so that the kernels are really compiled.
        os.environ["PYOP2_CACHE_DIR"] = os.path.abspath("pyop2")
        os.environ["FIREDRAKE_TSFC_KERNEL_CACHE_DIR"] = os.path.abspath("tsfc")
        import firedrake as fd
        space = fd.FunctionSpace(fd.UnitIntervalMesh(4), "CG", 1)
        u, v, solution = fd.TrialFunction(space), fd.TestFunction(space), fd.Function(space)
        options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
        fd.solve(u * v * fd.dx == v * fd.dx, solution, solver_parameters=options)
        assert abs(solution.dat.data_ro - 1).max() < 1e-10, "a small problem gets a wrong answer"
        report(f"{importlib.metadata.version('firedrake')} compiles and solves")
        """,
        f"Mend any part above first. {REBUILD}",
        timeout=300,
    ),
)


def run_doctor(checks: Sequence[Check] = CHECKS) -> int:
    """Print one line for each part. Returns the exit status: 0 if all is well, else 1."""
    status = 0
    absent = f"not installed; only running a model needs it. {GET_FIREDRAKE}"
    if fault := (firedrake_too_old() if find_spec("firedrake") else absent):
        # Its installation brings the parts beneath it, so they are no news.
        print(f"{'BROKEN':<7}{'Firedrake':<12}{fault}")
        status, checks = 1, [check for check in checks if not check.for_firedrake]
    for check in checks:
        works, detail = _run(check)
        if not works:
            status, detail = 1, f"{detail.rstrip('.')}. {check.cure}"
        elif check.ranks > 1 and os.geteuid() == 0 and not _AS_ROOT.keys() <= os.environ.keys():
            detail += f" (as root, first: export {' '.join(f'{name}=1' for name in _AS_ROOT)})"
        print(f"{'ok' if works else 'BROKEN':<7}{check.name:<12}{detail}", flush=True)
    return status


def _run(check: Check) -> tuple[bool, str]:
    """Run a check in a process of its own, where a crash or a hang cannot take the doctor with it."""
    command = [sys.executable, "-c", _PREAMBLE + textwrap.dedent(check.script)]
    if check.ranks > 1:
        command = ["mpiexec", "-n", str(check.ranks), *command]
    env = {"OMP_NUM_THREADS": "1", **_AS_ROOT, **_OVERSUBSCRIBE, **os.environ}
    with tempfile.TemporaryDirectory(prefix="abyssfem-doctor-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            with (folder / "log").open("wb") as log:
                streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
                process = subprocess.Popen(command, cwd=folder, env=env, start_new_session=True, **streams)
        except OSError as error:
            return False, f"cannot start {command[0]}: {error.strerror}"
        try:
            status = process.wait(check.timeout)
        except subprocess.TimeoutExpired:
            return False, f"no answer in {check.timeout:g} s"
        finally:
            _stop(process)
        if status == 0 and (folder / "found").exists():
            return True, _one_line(folder / "found")
        if status < 0:
            return False, f"crashed ({signal.strsignal(-status)})"
        failure = _one_line(folder / "failed")
        return False, failure or f"exit status {status} {_one_line(folder / 'log')}".strip()


def _stop(process: subprocess.Popen[bytes]) -> None:
    # SIGTERM first, which lets mpiexec take its ranks with it.
    for number in (signal.SIGTERM, signal.SIGKILL):
        if process.poll() is None:
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, number)
                process.wait(5)


def _one_line(path: Path) -> str:
    text = path.read_text(errors="replace") if path.exists() else ""
    # OpenMPI frames its messages in rows of dashes.
    return textwrap.shorten(text.replace("----", ""), 300, placeholder=" ...")
