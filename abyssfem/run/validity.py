"""Where the equations hold."""

import numpy as np

from abyssfem.config.settings import Settings
from abyssfem.domains.grid import Grid
from abyssfem.errors import InputError


def check(grid: Grid, settings: Settings) -> list[str]:
    """Refuse a case that the equations do not cover, and return warnings about one that strains them."""
    places = grid.columns.places(grid.height)
    floor = grid.columns.places(0.0, np.s_[:])
    f = settings.rotation.coriolis(floor)
    rest = settings.at_rest(floor if settings.mixing.diffusivity.closure else places)
    basin = grid.kind == "basin"
    notes = _check_motion(grid, settings)
    if not (basin and settings.dynamics.drag) and not f.any():
        raise InputError(
            "f = 0 leaves no geostrophic balance. Give a Coriolis parameter, such as f = -5.5e-5."
        )
    # About half a degree from the equator, unless f is the same everywhere.
    vanishes = f.min() * f.max() <= 0 or (np.ptp(f) > 0 and np.abs(f).min() < 1.3e-6)
    if vanishes and not settings.dynamics.drag and not (basin and settings.dynamics.resolved):
        cures = (
            ', give a Rayleigh drag, or use boundary_layer = "resolved"'
            if basin
            else ", or give a constant f"
        )
        raise InputError(
            "f vanishes in this domain, which reaches the equator, and the boundary layer is singular there. "
            f"Keep the domain off the equator{cures}."
        )
    for scalar in settings.scalars:
        gradient = scalar.profile.gradient(places["z"])
        if grid.tilt and np.ptp(gradient) > 1e-6 * np.abs(gradient).max():
            key = "N2" if scalar.initial is None else f"the gradient of tracers.{scalar.name}.initial"
            raise InputError(
                f"{key} must be uniform in a sloping column or tilted section, which has no depth. "
                "Use a section without tilt."
            )
    notes += _check_tracers(grid, settings)
    thin = np.sqrt(2 * rest.nu / rest.rate).reshape(len(f), -1)[:, 0] / grid.columns.depth
    if not settings.dynamics.resolved and thin.max() > 0.1:
        notes.append(
            f"Warning: in {np.mean(thin > 0.1):.0%} of the columns the boundary layer is over a tenth of "
            "the depth, so effective mode is inaccurate there. "
            'Raise min_depth, or use boundary_layer = "resolved".'
        )
    return notes + _doubts(grid, settings)


def _doubts(grid: Grid, settings: Settings) -> list[str]:
    """Warnings about values that can be solved for, but look like angles."""
    notes = []
    if (f := np.abs(settings.rotation.coriolis(grid.columns.places(0.0))).max()) > 1:
        notes.append(f"Warning: f reaches {f:.3g} 1/s. It is not the latitude, but 1.46e-4 × sin(latitude).")
    if abs(grid.tilt) >= 1:
        notes.append(f"Warning: a slope of {grid.tilt:g} is 45° or steeper. It is tan θ, and not degrees.")
    return notes


def _check_tracers(grid: Grid, settings: Settings) -> list[str]:
    """Warn of an initial patch that falls between the nodes of a column or section."""
    notes, columns = [], grid.columns
    for tracer in settings.water.tracers:
        initial = tracer.initial
        assert initial is not None
        if initial.uses & {"lon", "lat"} and columns.lonlat is None:
            raise InputError(
                f"tracers.{tracer.name} is placed by longitude and latitude, but the domain has none. "
                "Place it by x and y, in metres."
            )
        if grid.kind == "basin" or grid.triangles is not None:
            continue
        places = columns.places(grid.height)
        nodal = initial(places)
        for axis, cure in enumerate(("a finer resolution", "more layers")):
            between = initial({name: _midway(values, axis) for name, values in places.items()})
            size = np.ptp(np.append(nodal, between))
            if np.abs(between - _midway(nodal, axis)).max(initial=0) > 0.1 * size + 1e-12 * abs(nodal).max():
                notes.append(f"Warning: tracers.{tracer.name} starts finer than the mesh. Give {cure}.")
    return notes


def _midway(values: np.ndarray, axis: int) -> np.ndarray:
    return np.delete(values, -1, axis) + np.diff(values, axis=axis) / 2


def _check_motion(grid: Grid, settings: Settings) -> list[str]:
    motion, section = settings.dynamics, grid.kind == "section"
    if section and (grid.tilt or grid.open_ends) and not motion.inertia:
        key = "tilt" if grid.tilt else "open_ends"
        raise InputError(f"{key} needs inertia. Set inertia = true, or remove {key}.")
    if grid.open_ends and not settings.lateral.stabilisation:
        raise InputError("open_ends needs stabilisation, which levels the fields there. Give one above zero.")
    if (
        settings.dynamics.log_layer
        and settings.floor_scale
        and settings.floor_scale > grid.columns.depth[0] / 100
    ):
        raise InputError("floor.roughness is over a hundredth of the column's height. Give a smaller one.")
    if grid.open_ends:
        return ["The flow through the open ends is the Ekman transport at the shallower one."]
    if motion.current is None:
        return []
    current = motion.current(grid.columns.places(0.0, np.s_[:]))
    if grid.period and abs(current[0] - current[-1]) > 1e-3 * np.abs(current).max():
        raise InputError(
            f"periodic needs the same current at both ends, but they are {current[0]:.3g} and "
            f"{current[-1]:.3g} m/s. Make them match."
        )
    if section or grid.transport is None:
        return []
    if not motion.inertia:
        raise InputError(
            "current fixes the pressure gradient, which needs a free transport. Set canonical = true."
        )
    return [
        "This column's transport is fixed, so its current spins down. With canonical = true it would last."
    ]
