"""The terms that give the flow: u_t + f k×u + drag u = −∇p + (ν u_z)_z, p_z = b and ∇·u + w_z = 0."""

from abyssfem._firedrake import fd
from abyssfem.config.mixing import LinearDrag
from abyssfem.domains.geometry.base import Expr, Form, Geometry
from abyssfem.domains.geometry.basin import BasinGeometry
from abyssfem.equations.boundary_layer import Balance
from abyssfem.equations.coefficients import Coefficients
from abyssfem.equations.declarations import Held, Residual
from abyssfem.equations.terms.transport import Circulation


def coriolis_and_drag(geometry: Geometry, test: Expr, u: Expr, balance: Balance) -> Residual:
    """∫ φ·(f k×u + drag u)."""
    return Residual(linear=geometry.by_cell(fd.dot(test, balance.force(u))))


def pressure_gradient(geometry: BasinGeometry, p: Expr, b: Expr) -> Expr:
    """∇p at fixed z, with b itself for p_z: the energy principle needs that."""
    return geometry.along(p) - geometry.weighted_gradient(b, geometry.z)


def friction(geometry: Geometry, test: Expr, u: Expr, coefficients: Coefficients) -> Residual:
    """∫ ν φ_z·u_z − ∫_top φ·τ + ∫_floor c φ·u: vertical friction, with the wind and any linear drag c."""
    form = geometry.by_cell(coefficients.nu * fd.dot(geometry.dz(test), geometry.dz(u)))
    form -= geometry.top(fd.dot(test, coefficients.stress))
    if isinstance(law := coefficients.floor, LinearDrag):
        return Residual(form, linear=geometry.floor(law.coefficient * fd.dot(test, u)))
    return Residual(form)


def no_slip(coefficients: Coefficients, *names: str) -> list[Held]:
    """u = 0 on the floor, unless `friction` has a drag law there."""
    return [] if isinstance(coefficients.floor, LinearDrag) else [Held(name, "floor") for name in names]


def hydrostatic_balance(geometry: BasinGeometry, test: Expr, p: Expr, b: Expr) -> Residual:
    """∫ φ (p_z − b), on the columns of nodes, so that p follows from b one column at a time."""
    return Residual(linear=geometry.by_column(test * (geometry.dz(p) - b)))


def continuity(flow: Circulation, test: Expr) -> Residual:
    """∫ ∇φ·u + ∫ φ_z Ω, along the layers. No flow through walls, floor and lid is its natural condition."""
    geometry = flow.geometry
    sideways = flow.sideways(lambda u: fd.dot(geometry.along(test), u)) + flow.inward(test)
    return Residual(sideways, linear=geometry.by_column(geometry.dz(test) * flow.omega))


def inversion(geometry: Geometry, test: Expr, stress: Expr, f_v_z: Expr, b_x: Expr) -> Form:
    """ω_zz + f v_z − b_x, with f v_z = (f²/ν)(χ − U): the inversion of Peterson & Callies (2023)."""
    return geometry.volume(test * (f_v_z - b_x) - geometry.dz(test) * geometry.dz(stress))


def stress_law(geometry: Geometry, test: Expr, stress: Expr, chi: Expr, coefficients: Coefficients) -> Form:
    """ω/ν − χ_zz. Its natural condition is χ_z = 0 on the floor, or χ_z = ω/c under a linear drag c."""
    form = geometry.volume(test * stress / coefficients.nu + geometry.dz(test) * geometry.dz(chi))
    if isinstance(law := coefficients.floor, LinearDrag):
        form += geometry.floor(test * stress / law.coefficient)
    return form


def vertical_integral(geometry: Geometry, test: Expr, integral: Expr, u: Expr) -> Residual:
    """∫ φ_z (χ_z − u), which makes χ the `integral` of u up from the floor."""
    return Residual(linear=geometry.volume(geometry.dz(test) * (geometry.dz(integral) - u)))


def hydrostatic_force(geometry: Geometry, test: Expr, Q: Expr, b: Expr) -> Residual:
    """Q_zz = b_x, where Q_z = p_x. `rigid_lid` gives p_x at the surface."""
    return Residual(linear=geometry.volume(geometry.dz(test) * geometry.dz(Q) + test * geometry.grad(b)[0]))


def rigid_lid(geometry: Geometry, test: Expr, excess: Expr, depth: Expr) -> Form:
    """A surface pressure that removes any `excess` of a column's transport within a microsecond."""
    return geometry.top(-test * excess / (depth * 1e-6))
