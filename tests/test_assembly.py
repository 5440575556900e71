"""Kernels that are called directly, and unknowns that are eliminated, give what the plain ways give."""

import builtins

import numpy as np
import pytest
import scipy.sparse as sparse
from pytest import approx

from abyssfem._firedrake import MPI, fd
from abyssfem.solvers.assembly import Assembled
from abyssfem.solvers.elimination import Blocks, Elimination


@pytest.mark.parametrize("missing", [None, "pyop2.global_kernel", "firedrake.assemble"])
def test_a_form_follows_its_functions_and_constants(missing, monkeypatch):
    mesh = fd.ExtrudedMesh(fd.UnitIntervalMesh(3), 2)
    space = fd.FunctionSpace(mesh, "CG", 1)
    state, number = fd.Function(space * space), fd.Constant(1.0)
    (p, q), tests = fd.split(state), fd.TestFunctions(state.function_space())

    def form(first, second):
        return number * p * q * first * fd.dx + q**2 * second * fd.ds_t + p * first * fd.ds_v

    def without(name, scope=None, *rest, load=builtins.__import__, **options):
        """As if a later Firedrake had moved the module."""
        if name == missing and scope["__name__"].startswith("abyssfem"):
            raise ImportError(name)
        return load(name, scope, *rest, **options)

    monkeypatch.setattr(builtins, "__import__", without)
    vector, total = Assembled(form(*tests), mesh.comm), Assembled(form(1, 1), mesh.comm)
    assert not (missing and (vector.private or total.private))
    for seed in (1, 2):
        number.assign(3.0 * seed)
        for part, values in zip(state.subfunctions, np.random.default_rng(seed).random((2, 12)), strict=True):
            part.dat.data_wo[:] = values
        assert vector() == approx(np.concatenate(fd.assemble(form(*tests)).dat.data_ro), rel=1e-12)
        assert total() == approx(fd.assemble(form(1, 1)), rel=1e-12)


def test_an_elimination_refuses_a_matrix_that_couples_its_blocks():
    matrix = np.random.default_rng(0).random((6, 6)) + 3 * np.eye(6)
    matrix[:2, 2:4] = matrix[2:4, :2] = 0
    gone, kept = np.arange(6) < 4, np.array([4, 5])

    def complement():
        elimination = Elimination(
            sparse.csr_array(matrix), Blocks(gone, gone, 2), (kept, kept), MPI.COMM_SELF
        )
        return elimination.complement().toarray()

    assert complement() == approx(np.linalg.inv(np.linalg.inv(matrix)[4:, 4:]))
    matrix[0, 3] = 1e-3
    with pytest.raises(ValueError, match="couple the columns"):
        complement()
