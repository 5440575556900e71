"""Figure 6: profiles on the seamount's steepest flank, in both modes and from a column of that slope."""

import numpy as np
from _common import MODES, PROFILE_PENS, SEAMOUNT, draw_profile, finish, heights, misfit, panels, run

import abyssfem as ab

RADIUS = 5e4
RISE = 3000 * np.exp(-0.5)  # of the seamount there
PENS = PROFILE_PENS | {"column": {"color": "#c2402a", "linewidth": 1.3, "label": "column"}}


def main():
    results = {
        mode: run(ab.Axisymmetric(SEAMOUNT, "200 km"), "20 years", boundary_layer=mode) for mode in MODES
    }
    results["column"] = run(ab.Column(-RISE / RADIUS, 5500 - RISE), "20 years")
    profiles = {name: ab.profile(result, RADIUS, heights(3000)) for name, result in results.items()}

    figure, (whole, zoom) = panels(2, 3, (9, 7), sharey="row", height_ratios=[2, 1])
    for name, profile in profiles.items():
        draw_profile(whole, profile, **PENS[name])
        draw_profile(zoom, profile, top=50, **PENS[name])
    whole[0].set_title("r = 50 km, after 20 years", loc="left")
    whole[0].legend(frameon=False, loc="upper left")
    zoom[0].set(ylabel="Lowest 50 m")

    numbers = {
        f"misfit, {name}": misfit(profiles[name], profiles["resolved"]) for name in ("effective", "column")
    }
    return finish(figure, "figure6", numbers)


if __name__ == "__main__":
    main()
