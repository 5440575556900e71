"""Firedrake, imported with the settings that it reads only once, or with advice if it is missing."""

import os
import sys

from abyssfem import installation, ranks


def _set_cache() -> None:
    processors = [installation.processor()]
    if ranks.machines() > 1:
        from mpi4py import MPI

        processors += MPI.COMM_WORLD.allgather(processors[0])
    folder = installation.compiled_folder(processors)
    os.environ.setdefault("PYOP2_CACHE_DIR", str(folder / "kernels"))
    os.environ.setdefault("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", str(folder / "forms"))


if _fault := installation.firedrake_too_old():
    raise ImportError(_fault)
os.environ.setdefault("OMP_NUM_THREADS", "1")

# PETSc would otherwise read the user's own command line, and trap their signals.
_arguments, sys.argv = sys.argv, ["abyssfem", "-no_signal_handler", "-options_left", "0"]
try:
    _set_cache()
    import firedrake as fd
    import ufl
    from firedrake.petsc import PETSc
    from mpi4py import MPI
except ImportError as error:
    if error.name == "firedrake":
        raise ImportError(
            f"Running the model needs Firedrake, which is not installed. {installation.GET_FIREDRAKE}"
        ) from error
    raise ImportError(
        f"Firedrake does not start: {error}. `abyssfem doctor` names the broken part."
    ) from error
finally:
    sys.argv = _arguments

__all__ = ["MPI", "PETSc", "fd", "ufl"]
