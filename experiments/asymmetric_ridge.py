"""A ridge with unequal flanks, over which the periodic pressure demands a net transport."""

from _common import MODES, PROFILE_PENS, RIDGE, draw_section, finish, panels, run

import abyssfem as ab

YEAR = 365 * 86400


def main():
    ridge = ab.Section(f"{RIDGE} + 200*sin(4*pi*x/2e6)", "2000 km", periodic=True)
    results = {mode: run(ridge, "3 years", "0.1 years", boundary_layer=mode) for mode in MODES}

    figure, (left, middle, right) = panels(1, 3, (14, 4), width_ratios=[3, 3, 2])
    draw_section(left, results["effective"], "chi", 3)
    draw_section(middle, results["effective"], "v", 2.4)
    for mode, result in results.items():
        right.plot(result.time / YEAR, 1e5 * result.net_transport, **(PROFILE_PENS[mode] | {"label": mode}))
    right.set(xlabel="Time (years)", ylabel="Net transport (10⁻⁵ m² s⁻¹)")
    right.legend(frameon=False)

    numbers = {f"U, {mode} (m²/s)": float(result.net_transport[-1]) for mode, result in results.items()}
    return finish(figure, "asymmetric_ridge", numbers)


if __name__ == "__main__":
    main()
