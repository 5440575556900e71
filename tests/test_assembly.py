"""Kernels that are called directly give what Firedrake's own assembly gives."""

import numpy as np
from pytest import approx

from abyssfem._firedrake import fd
from abyssfem.solvers.assembly import Assembled


def test_a_form_follows_its_functions_and_constants():
    mesh = fd.ExtrudedMesh(fd.UnitIntervalMesh(3), 2)
    space = fd.FunctionSpace(mesh, "CG", 1)
    state, number = fd.Function(space * space), fd.Constant(1.0)
    (p, q), tests = fd.split(state), fd.TestFunctions(state.function_space())

    def form(first, second):
        return number * p * q * first * fd.dx + q**2 * second * fd.ds_t + p * first * fd.ds_v

    vector, total = Assembled(form(*tests), mesh.comm), Assembled(form(1, 1), mesh.comm)
    for seed in (1, 2):
        number.assign(3.0 * seed)
        for part, values in zip(state.subfunctions, np.random.default_rng(seed).random((2, 12)), strict=True):
            part.dat.data_wo[:] = values
        assert vector() == approx(np.concatenate(fd.assemble(form(*tests)).dat.data_ro), rel=1e-12)
        assert total() == approx(fd.assemble(form(1, 1)), rel=1e-12)
