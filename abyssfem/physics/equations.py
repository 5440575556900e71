"""The terms, put together into one equation for the flow and its buoyancy, and one for each tracer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from abyssfem._firedrake import fd
from abyssfem.domains.grid import Grid
from abyssfem.physics import transport
from abyssfem.physics.fields import Total
from abyssfem.physics.flow import Balances, Flow
from abyssfem.physics.flow2d import EffectivePlaneFlow, ResolvedPlaneFlow
from abyssfem.physics.flow3d import EffectiveBasinFlow, ResolvedBasinFlow
from abyssfem.physics.momentum import ColumnFlow, SectionFlow
from abyssfem.physics.parameters import Physics, Scalar


@dataclass
class Equation:
    """mass(∂state/∂t) + linear(state) + residual(state) = 0, where the scalar `c` is the first field.

    `gain` is the rate at which the whole domain gains the scalar, from its `sources` and by inflow.
    Errors are judged on the fields in `measured`, each times a weight that gives it the scalar's units.
    """

    scalar: Scalar
    c: Total
    state: Any
    names: tuple[str, ...]
    mass: Any
    balances: Balances
    sources: transport.Sources
    gain: Any
    unknown: Any = None
    measured: Mapping[int, float] = field(default_factory=lambda: {0: 1.0})


def make_flow(grid: Grid, physics: Physics) -> Flow:
    if grid.lattice.kind == "basin":
        return (ResolvedBasinFlow if physics.resolved else EffectiveBasinFlow)(grid, physics)
    if physics.has_velocity:
        return (ColumnFlow if grid.lattice.kind == "column" else SectionFlow)(grid, physics)
    return (ResolvedPlaneFlow if physics.resolved else EffectivePlaneFlow)(grid, physics)


def flow_equation(flow: Flow) -> Equation:
    balances, test = flow.balances(), flow.tests[0]
    if (chi := flow.frictional_streamfunction()) is not None:
        balances.residual += transport.unstable_cutoff(flow.grid, test, flow.b, chi)
    scalar = flow.fields.physics.buoyancy
    equation = _equation(flow, scalar, flow.b, flow.state, flow.names, test, flow.trials[0], balances)
    if balances.constraint is not None:
        equation.unknown = flow.net_transport if balances.unknown is None else balances.unknown
    equation.mass += balances.mass
    equation.measured = {**equation.measured, **balances.measured}
    return equation


def tracer_equation(flow: Flow, scalar: Scalar) -> Equation:
    grid = flow.grid
    assert scalar.initial is not None
    state = grid.field(scalar.initial(**grid.places) - scalar.profile.value(grid.places["z"]))
    c, test, balances = Total(grid, scalar, state), fd.TestFunction(grid.space), Balances()
    if scalar.redi is not None:
        K = flow.fields.forcing(scalar.redi, signed=False)
        balances.residual = transport.redi_stirring(grid, test, c, flow.b, K)
    return _equation(flow, scalar, c, state, (scalar.name,), test, fd.TrialFunction(grid.space), balances)


def _equation(
    flow: Flow,
    scalar: Scalar,
    c: Total,
    state: Any,
    names: tuple[str, ...],
    test: Any,
    trial: Any,
    balances: Balances,
) -> Equation:
    grid = flow.grid
    sources = transport.Sources(flow.fields, scalar, c)
    balances.residual += flow.advection(test, c) + transport.diffusion(grid, test, c, flow.fields.mixing)
    balances.residual -= sources.gain(test) + flow.inflow(test, c)
    balances.linear += flow.damping(test, trial)
    gain = sources.gain(1.0) + flow.inflow(1.0, c)
    return Equation(scalar, c, state, names, grid.volume(test * trial), balances, sources, gain)
