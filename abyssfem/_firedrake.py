"""Firedrake, imported with the settings that it reads only once, or with advice if it is missing."""

import os
import sys
from pathlib import Path

_cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "abyssfem"
_cache = Path(os.environ.get("ABYSSFEM_CACHE") or _cache)
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("PYOP2_CACHE_DIR", str(_cache / "kernels"))
os.environ.setdefault("FIREDRAKE_TSFC_KERNEL_CACHE_DIR", str(_cache / "forms"))

# PETSc would otherwise read the user's own command line, and trap their signals.
_arguments, sys.argv = sys.argv, ["abyssfem", "-no_signal_handler", "-options_left", "0"]
try:
    import firedrake as fd
    import ufl
    from firedrake.petsc import PETSc
    from mpi4py import MPI
except ModuleNotFoundError as error:
    raise ImportError(
        f"Running the model needs Firedrake, and {error.name} is not installed. Run `make env` in a clone "
        "of abyssfem, use its Docker image, or follow https://www.firedrakeproject.org/install.html."
    ) from error
finally:
    sys.argv = _arguments

__all__ = ["MPI", "PETSc", "fd", "ufl"]
