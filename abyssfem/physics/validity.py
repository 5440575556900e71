"""Where the equations hold."""

import numpy as np

from abyssfem.domains.lattice import Lattice
from abyssfem.errors import InputError
from abyssfem.physics.parameters import Physics


def check(lattice: Lattice, physics: Physics) -> list[str]:
    """Refuse a case that the equations do not cover, and return warnings about one that strains them."""
    places = lattice.columns.places(lattice.height)
    floor = lattice.columns.places(0.0, np.s_[:])
    f = physics.coriolis(floor)
    rest = physics.sample(floor if physics.diffusivity.closure else places)
    basin = lattice.kind == "basin"
    if not (basin and physics.drag) and not f.any():
        raise InputError(
            "f = 0 leaves no geostrophic balance. Give a Coriolis parameter, such as f = -5.5e-5."
        )
    # About half a degree from the equator, unless f is the same everywhere.
    vanishes = f.min() * f.max() <= 0 or (np.ptp(f) > 0 and np.abs(f).min() < 1.3e-6)
    if vanishes and not physics.drag and not (basin and physics.resolved):
        cures = (
            ', give a Rayleigh drag, or use boundary_layer = "resolved"'
            if basin
            else ", or give a constant f"
        )
        raise InputError(
            f"f vanishes in this domain, which reaches the equator, and the {physics.boundary_layer} boundary "
            f"layer is singular there. Keep the domain off the equator{cures}."
        )
    for scalar in (physics.buoyancy, *physics.tracers):
        gradient = scalar.profile.gradient(places["z"])
        if lattice.tilt and np.ptp(gradient) > 1e-6 * np.abs(gradient).max():
            key = "N2" if scalar is physics.buoyancy else f"the gradient of tracers.{scalar.name}.initial"
            raise InputError(f"{key} must be uniform in a sloping column, which has no depth. Use a section.")
    thin = np.sqrt(2 * rest.nu / rest.rate).reshape(len(f), -1)[:, 0] / lattice.columns.depth
    if not physics.resolved and thin.max() > 0.1:
        return [
            f"Warning: in {np.mean(thin > 0.1):.0%} of the columns the boundary layer is over a tenth of the "
            'depth, so effective mode is inaccurate there. Raise min_depth, or use boundary_layer = "resolved".'
        ]
    return []
