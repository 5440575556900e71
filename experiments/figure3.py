"""Figure 3: a column after three years in both modes, on a gentle slope and a steep one."""

from _common import MODES, PROFILE_PENS, draw_profile, finish, heights, misfit, panels, run, slope_of

import abyssfem as ab

BURGER_NUMBERS = (1e-3, 0.5)


def main():
    results = {
        (burger, mode): run(ab.Column(slope_of(burger)), "3 years", boundary_layer=mode)
        for burger in BURGER_NUMBERS
        for mode in MODES
    }
    profiles = {key: ab.profile(result, heights=heights(2000)) for key, result in results.items()}

    figure, rows = panels(4, 3, (9, 11), sharey="row", height_ratios=[2, 1, 2, 1])
    for burger, whole, zoom in zip(BURGER_NUMBERS, rows[::2], rows[1::2], strict=True):
        for mode in MODES:
            draw_profile(whole, profiles[burger, mode], **PROFILE_PENS[mode])
            draw_profile(zoom, profiles[burger, mode], top=50, **PROFILE_PENS[mode])
        whole[0].set_title(f"ϱ = {burger}", loc="left")
        zoom[0].set(ylabel="Lowest 50 m")
    rows[0, 0].legend(frameon=False)

    numbers = {}
    for burger in BURGER_NUMBERS:
        numbers[f"M, ϱ = {burger} (m²/s)"] = float(results[burger, "effective"].bl_transport[-1])
        numbers[f"misfit, ϱ = {burger}"] = misfit(profiles[burger, "effective"], profiles[burger, "resolved"])
    return finish(figure, "figure3", numbers)


if __name__ == "__main__":
    main()
