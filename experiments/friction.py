"""Fickian friction against Rayleigh drag (Callies & Ferrari 2018), over a ridge. --quick is coarser."""

from _common import F, finish, heights, panels, run
from _comparison import quick

import abyssfem as ab

FRICTIONS = {"Fickian": {}, "Rayleigh": {"drag": 0.1 * abs(F), "viscosity": 1e-6}}


def main(coarse=False):
    width = "100 km" if coarse else "40 km"
    ridge = "2000 - 800*cos(2*pi*y/2e6)"
    domain = ab.Basin(ridge, size=["500 km", "2000 km"], periodic="x", resolution=width)

    figure, row = panels(1, 3, (11, 4), sharey=True)
    numbers = {}
    for name, friction in FRICTIONS.items():
        profile = ab.profile(run(domain, "3 years", **friction), (0, "-500 km"), heights(1000))
        for axes, key, unit in zip(row, ("u", "v", "N2"), ("m s⁻¹", "m s⁻¹", "s⁻²"), strict=True):
            axes.plot(profile[key], profile.height, label=name)
            axes.set_xlabel(f"{key} ({unit})")
            axes.locator_params(axis="x", nbins=4)
        numbers[f"{name}: greatest upslope transport below any height (m²/s)"] = float(
            profile.v.cumulative_integrate("height").max()
        )
    row[0].set_ylabel("Height above the floor (m)")
    row[0].legend()
    return finish(figure, "friction", numbers)


if __name__ == "__main__":
    main(quick(__doc__))
