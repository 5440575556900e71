"""Firedrake, imported with the settings that it reads only once, or with advice if it is missing."""

import os
import sys
from pathlib import Path

from abyssfem.installation import GET_FIREDRAKE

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
except ImportError as error:
    if error.name == "firedrake":
        raise ImportError(
            f"Running the model needs Firedrake, which is not installed. {GET_FIREDRAKE}"
        ) from error
    raise ImportError(
        f"Firedrake does not start: {error}. `abyssfem doctor` names the broken part."
    ) from error
finally:
    sys.argv = _arguments

__all__ = ["MPI", "PETSc", "fd", "ufl"]
