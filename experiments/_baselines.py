"""What the benchmark measures against: the paper's finite differences, and a plain Newton solver."""

from time import perf_counter

import numpy as np
import scipy.sparse as sparse
from _common import N2, F
from scipy.interpolate import CubicSpline
from scipy.linalg import lapack

from abyssfem.units import DAY, YEAR


def finite_differences(years=20, columns=257, levels=256, step=DAY):
    """The effective seamount on a terrain-following grid: implicit diffusion, explicit advection.

    Returns the seconds spent stepping, and a function that gives χ at r = 50 km against height.
    """
    dr, ds = 2e5 / columns, 1 / levels
    r_face, s_face = dr * np.arange(columns + 1)[:, None], ds * np.arange(levels + 1)
    r, s = r_face[1:] - dr / 2, s_face[1:] - ds / 2

    def geometry(r, s):
        """The depth, the slope of the level, κ and ν/f²."""
        bump = 3000 * np.exp(-(r**2) / (2 * 5e4**2))
        kappa = 6e-5 + 2e-3 * np.exp(-s * (5500 - bump) / 200)
        return 5500 - bump, (s - 1) * bump * r / 5e4**2, kappa, kappa / F**2

    depth, slope, kappa, mobility = geometry(r, s_face[1:-1])
    side_depth, side_slope, _, side_mobility = geometry(r_face[1:-1], s)
    link = np.pad(step * kappa / (depth * ds) ** 2, ((0, 0), (1, 1)))
    off = -link[:, 1:].ravel()[:-1] / 2
    factors = lapack.dpttrf(1 + (link[:, 1:] + link[:, :-1]).ravel() / 2, off)[:2]

    b = np.zeros((columns, levels))
    outward, upward = np.zeros((columns + 1, levels)), np.zeros((columns, levels + 1))
    upward[:, -1:] = -geometry(r, 1.0)[2] * N2
    begun = perf_counter()
    for _ in range(round(years * YEAR / step)):
        b_s, b_r = np.gradient(b, ds, axis=1, edge_order=2), np.gradient(b, dr, axis=0)
        b_z = (b_s[1:] + b_s[:-1]) / (2 * side_depth)
        chi = side_mobility * (np.diff(b, axis=0) / dr - side_slope * b_z)
        outward[1:-1] = -chi * (N2 + b_z) * (side_depth * r_face[1:-1])
        b_z, b_r = np.diff(b, axis=1) / (ds * depth), (b_r[:, 1:] + b_r[:, :-1]) / 2
        chi = mobility * (b_r - slope * b_z)
        # Crank-Nicolson: half of the anomaly's diffusion is here, and half in the solve.
        upward[:, 1:-1] = chi * (b_r + slope * N2) - kappa * (N2 + b_z / 2)
        b -= step / depth * (np.diff(outward, axis=0) / (dr * r) + np.diff(upward, axis=1) / ds)
        b = lapack.dpttrs(*factors, b.ravel())[0].reshape(b.shape)
    seconds = perf_counter() - begun
    chi = CubicSpline(r.ravel(), chi)(5e4)
    return seconds, CubicSpline(s_face[1:-1] * geometry(5e4, 0)[0], chi)


def plain_newton(model, years, step=4 * YEAR):
    """BDF2 on the whole coupled system: Newton, GMRES, and a MUMPS LU renewed every fourth iteration.

    It stops at the model's own tolerance. Returns the seconds spent, and leaves the state in the model.
    """
    from abyssfem._firedrake import PETSc
    from abyssfem.solvers.matrices import to_petsc

    past = model._simulation.stepper.histories[0]
    newton, system = past.newton, past.newton.system
    ksp = PETSc.KSP().create(system.comm)
    ksp.setOptionsPrefix("plain_")
    options = {"ksp_rtol": 1e-4, "ksp_max_it": 30, "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    for name, value in (options | {"mat_mumps_icntl_14": 100}).items():
        PETSc.Options("plain_")[name] = value
    ksp.setFromOptions()
    # Typical sizes of b, p and Ω.
    sizes = np.repeat([1e-4, 1e-1, 1e-6], [part.stop - part.start for part in system.fields.values()])

    # Hydrostatic balance gives p and continuity gives Ω. Unless their rows swap, the diagonal is zero.
    order, (hydrostatic, _) = np.arange(system.size), system.eliminations()
    order[hydrostatic.rows], order[hydrostatic.columns] = order[hydrostatic.columns], order[hydrostatic.rows]

    states, iterations, rows, begun = past.states[:1], 0, None, perf_counter()
    for _ in range(round(years * YEAR / step)):
        rate, *weights = np.array([1.0, -1.0] if len(states) == 1 else [1.5, -2.0, 0.5]) / step
        history, x = weights @ np.array(states), states[0]
        for _ in range(40):
            matrix = (system.jacobian(x, rate) + system.wide)[order] @ sparse.diags_array(sizes)
            residual = system.residual(x, rate, history)[order]
            for renew in (iterations % 4 == 0, True):
                rows = 1 / abs(matrix).sum(axis=1) if renew else rows
                operator = to_petsc((sparse.diags_array(rows) @ matrix).sorted_indices(), len(x), system.comm)
                ksp.setOperators(operator)
                ksp.getPC().setReusePreconditioner(not renew)
                change, right = operator.createVecs()
                right.array[:] = -rows * residual
                ksp.solve(right, change)
                if ksp.getConvergedReason() > 0:
                    break
            x, iterations = x + sizes * change.array, iterations + 1
            if newton.norm(sizes * change.array) < np.sqrt(newton.tolerance) * newton.spread(x):
                # Newton's error is now the square of this change.
                break
        else:
            raise RuntimeError("The plain solver did not converge.")
        states = [x, states[0]]
    system.set(states[0])
    return perf_counter() - begun
