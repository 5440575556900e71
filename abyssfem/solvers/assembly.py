"""Forms that are assembled again and again, as arrays."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sparse
from firedrake.assemble import get_assembler
from pyop2.global_kernel import compile_global_kernel

from abyssfem._firedrake import fd
from abyssfem.solvers.matrices import local_rows


class Assembled:
    """Called, it gives the form's present value: a number, or this rank's entries or rows."""

    def __init__(self, form: Any, comm: Any) -> None:
        self._rank = len(form.arguments())
        self._assembler = get_assembler(form, **({"mat_type": "aij"} if self._rank == 2 else {}))
        self._tensor = self._assembler.allocate()
        self._kernels: list[Callable[[], object]] = []
        if comm.size == 1 and self._rank < 2:
            self._bind_kernels()
        # Compile now, and not in the first step.
        self()

    def _bind_kernels(self) -> None:
        """One rank has no halos, and in a section PyOP2's care for them takes longer than the sums."""
        loops = self._assembler.parloops(self._tensor)
        for loop in loops:
            kernel = compile_global_kernel(loop.global_kernel, loop.comm)
            self._kernels.append(partial(kernel, 0, loop.iterset.size, *loop.arglist))
        if self._rank:
            self._sums = [part.dat.data.reshape(-1) for part in self._tensor.subfunctions]
        else:
            self._sums = [loop.arguments[0].data.data for loop in loops]

    def __call__(self) -> Any:
        if self._kernels:
            for part in self._sums:
                part[:] = 0
            for kernel in self._kernels:
                kernel()
            values = np.concatenate(self._sums)
            return values if self._rank else float(values.sum())
        if self._rank == 0:
            return float(self._assembler.assemble())
        self._assembler.assemble(tensor=self._tensor)
        if self._rank == 2:
            return local_rows(self._tensor.petscmat)
        return np.concatenate([part.dat.data_ro.ravel() for part in self._tensor.subfunctions])


def constant_matrix(form: Any) -> sparse.csr_array:
    assembled = fd.assemble(form, mat_type="aij")
    rows = local_rows(assembled.petscmat)
    assembled.petscmat.destroy()
    return rows
