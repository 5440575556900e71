"""Figure 1: a column's spin-up, canonical against transport-constrained.

The canonical column's far field stays at rest. With no net transport allowed, a pressure gradient
sets the whole column moving along the slope.
"""

import cmocean
from _common import draw_profile, finish, heights, panels, run, slope_of

import abyssfem as ab

YEARS = (0.5, 1, 1.5, 2, 2.5, 3)


def main():
    slope = slope_of(1e-3)
    columns = {"canonical": ab.Column(slope, canonical=True), "constrained": ab.Column(slope, transport=0)}
    results = {
        name: run(column, "3 years", "0.5 years", boundary_layer="resolved")
        for name, column in columns.items()
    }

    figure, rows = panels(2, 3, (9, 7), sharey=True)
    for row, (name, result) in zip(rows, results.items(), strict=True):
        for year in YEARS:
            profile = ab.profile(result, heights=heights(2000), time=f"{year} years")
            draw_profile(row, profile, color=cmocean.cm.deep(0.1 + year / 3.5), label=f"{year} yr")
        row[0].set_title({"canonical": "Canonical", "constrained": "Transport-constrained"}[name], loc="left")
    rows[1, 0].legend(frameon=False)

    numbers = {}
    for name, result in results.items():
        numbers[f"U, {name} (m²/s)"] = float(result.net_transport[-1])
        numbers[f"far-field v, {name} (m/s)"] = float(result.v[-1, -1])
    return finish(figure, "figure1", numbers)


if __name__ == "__main__":
    main()
