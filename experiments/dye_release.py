"""Dye released just above the ridge's flank, in both boundary-layer modes."""

import numpy as np
from _common import MODES, RIDGE, finish, panels, run

import abyssfem as ab


def main():
    domain = ab.Section(RIDGE, "2000 km", periodic=True, resolution="10 km")
    dye = ab.dye(x="500 km", height=0, width="40 km", thickness=50)

    figure, (left, right) = panels(1, 2, (11, 4))
    numbers = {}
    for mode, style in zip(MODES, ("-", "--"), strict=True):
        flow = run(domain, "3 years", boundary_layer=mode)
        result = run(domain, "1 year", boundary_layer=mode, initial=flow, tracers=[dye])
        columns = np.trapezoid(result.dye, result.z.values[None], axis=1)
        drift = (columns @ result.x.values / columns.sum(axis=1) - 5e5) / 1e3
        right.plot(result.time / 86400, drift, style, label=mode)
        numbers[f"{mode}: drift upslope in a year (km)"] = drift[-1]

    state = result.isel(time=-1)
    grid = np.broadcast_to(state.x / 1e3, state.z.shape), -state.z
    figure.colorbar(left.contourf(*grid, state.dye, 15, cmap="cmo.matter"), label="Dye after a year")
    left.contour(*grid, state.b, 40, colors="0.3", linewidths=0.5, linestyles="-")
    left.fill_between(state.x / 1e3, state.depth, 3000, color="#cfc8bb")
    left.set(xlabel="x (km)", ylabel="Depth (m)", xlim=(300, 700), ylim=(2500, 1000))
    right.set(xlabel="Days", ylabel="Drift of the dye's centre upslope (km)")
    right.legend()
    return finish(figure, "dye_release", numbers)


if __name__ == "__main__":
    main()
