"""A narrow current on a slope, whose own bottom mixed layer stops it spreading (Chapman 2000).

The 45 m mixed layer is part of the interior, and the 4.5 m Ekman layer is the effective condition.
"""

import tempfile
from pathlib import Path

import meshio
import numpy as np
import xarray as xr
from _common import panels
from _comparison import Table, quick

import abyssfem as ab
from abyssfem.theory import narrow

F, SPEED, HALF_WIDTH, STATION = 1e-4, 0.1, 16.3e3, 300e3
FLUX = 2 * SPEED * HALF_WIDTH
# N, α and the drag.
RUNS = {1: (9e-3, 1e-3, 2e-3), 2: (9e-3, 2e-3, 2e-3), 3: (9e-3, 2e-3, 1e-3), 6: (6e-3, 2e-3, 2e-3)}
# Each diagnostic's tolerance, and the paper's values by run.
PUBLISHED = {
    "half-width (km)": (0.15, {1: 77, 2: 50, 3: 48, 6: 64}),
    "thickness (m)": (0.15, {1: 47, 2: 42, 3: 43, 6: 67}),
    "interior speed (m/s)": (0.3, {1: 0.031, 2: 0.060, 3: 0.058, 6: 0.037}),
    "surface speed (m/s)": (0.2, {1: 0.039, 2: 0.059, 3: 0.054, 6: 0.046}),
}
# The paper's "bottom" is its lowest level, at this height.
BOTTOM = 1.9


def channel(slope: float, width: float, cells: tuple[int, int]) -> ab.Basin:
    """`cells` counts those up to the station and across. y = 0 is the 200 m isobath, where the inflow is."""
    x = list(np.linspace(0, STATION, cells[0] + 1))
    while x[-1] < 550e3:
        x.append(x[-1] + 1.3 * (x[-1] - x[-2]))
    # The cells are narrowest at the front, which forms about half a width downslope.
    ends = np.array([max(-2, -150 / slope / width), 2.4])
    y = width * (0.5 + 0.9 * np.sinh(np.linspace(*np.arcsinh((ends - 0.5) / 0.9), cells[1] + 1)))
    corner = (np.arange(len(x) - 1)[:, None] * len(y) + np.arange(cells[1])).ravel()[:, None]
    triangles = np.vstack([corner + np.array([0, len(y), 1]), corner + np.array([len(y), len(y) + 1, 1])])
    x, y = (values.ravel() for values in np.meshgrid(x, y, indexing="ij"))
    with tempfile.TemporaryDirectory() as folder:
        path, points = Path(folder, "channel.vtu"), np.column_stack([x, y, -200 - slope * y])
        meshio.write_points_cells(path, points, [("triangle", triangles)])
        return ab.Basin.from_mesh(path, layers=6)


def simulate(number: int, cells: tuple[int, int] = (20, 48)) -> xr.Dataset:
    """The state after 200 days, with the `thickness` of its mixed layer."""
    N, slope, drag = RUNS[number]
    width = narrow.scales(F, N, slope, FLUX).width
    edge = 2.2 * width / cells[1]
    model = ab.Model(
        channel(slope, width, cells),
        f=F,
        N2=N**2,
        diffusivity="1e-5 + 1e-3*exp(-(height/10)**2)",
        viscosity="5e-5 + 9.5e-4*exp(-(height/30)**4)",
        lateral_diffusivity=10,
        floor=ab.LinearDrag(drag),
        convection=1,
        inflow=ab.Inflow("west", f"{SPEED / 2}*(1 - tanh((abs(y) - {HALF_WIDTH})/{edge}))", outflow="east"),
        # Waves made at the exit would return along the deep wall.
        sponges=[ab.Sponge(f"max(0, y/{width} - 1.9)**2*4/day")],
        tolerance=0.01,
    )
    state = model.run("200 days", output_every="200 days", progress=False).isel(time=-1)
    return state.assign(thickness=state.depth + state.b[0] / N**2)


def across(state: xr.Dataset) -> xr.Dataset:
    """The section at the station, with the speed `above` the mixed layer."""
    line = state.isel(node=np.flatnonzero(np.isclose(state.x, STATION))).sortby("y")
    height = 1.3 * float(line.thickness.max())
    above = [np.interp(height, s, u) for s, u in zip(line.height.values.T, line.u.values.T, strict=True)]
    return line.assign(above=("node", above))


def measure(state: xr.Dataset) -> dict[str, float]:
    """Chapman's diagnostics at the station."""
    line = across(state)
    y, above = np.linspace(line.y.values[0], line.y.values[-1], 2000), line.above.values
    slow, core = np.interp(y, line.y, above) < 0.1 * above.max(), line.y.values[above.argmax()]
    half_width = (y[slow & (y > core)].min(initial=y[-1]) - y[slow & (y < core)].max(initial=y[0])) / 2
    values = half_width / 1e3, line.thickness.max(), above.max(), line.u[-1].max()
    return dict(zip(PUBLISHED, map(float, values), strict=True))


def compare(table: Table, number: int, state: xr.Dataset) -> None:
    ours, scales = measure(state), narrow.scales(F, *RUNS[number][:2], FLUX)
    for name, (share, values) in PUBLISHED.items():
        table.add(f"Run {number}: {name}", ours[name], values[number], share=share)
    table.add(f"Run {number}: thickness over δ*", ours["thickness (m)"] / scales.thickness, 0.70, 0.1)
    table.add(
        f"Run {number}: interior speed over U*", ours["interior speed (m/s)"] / scales.speed, 0.58, 0.12
    )


def bottom_speed(state: xr.Dataset, x: float, y: np.ndarray) -> np.ndarray:
    return np.array([ab.profile(state, (x, each), [BOTTOM]).u.item() for each in y])


def standard_case(table: Table, state: xr.Dataset) -> None:
    """The shape of run 1. The paper's y is 150 km at the inflow's centre."""
    line = across(state)
    y = line.y.values
    core, thickest = y[line.above.values.argmax()], y[line.thickness.values.argmax()]
    table.add("Run 1: y of the core (km)", 150 + core / 1e3, 180, 12)
    table.add("Run 1: y of the thickest layer (km)", 150 + thickest / 1e3, 180, 12)
    growth = state.thickness.groupby("x").max()
    grown = growth.x[growth >= 0.99 * line.thickness.max()][0]
    table.add("Run 1: x at which the layer has 99% of that (km)", grown / 1e3, 250, 75)
    table.add("Run 1: fastest bottom flow at x = 50 km (m/s)", bottom_speed(state, 50e3, y[1:-1]).max(), 0.01)
    edge = y[(y > core) & (line.above.values > 0.1 * line.above.values.max())]
    table.add(
        "Run 1: sign of the bottom flow at the core", np.sign(bottom_speed(state, STATION, [core])[0]), 1, 0.5
    )
    table.add("Run 1: its sign at the deep edge", np.sign(bottom_speed(state, STATION, edge).min()), -1, 0.5)
    table.add("Run 1: thickness far upslope (m)", np.interp(-100e3, y, line.thickness), 8)


def idealised(table: Table) -> None:
    y, thickness = narrow.march(HALF_WIDTH / narrow.scales(F, *RUNS[1][:2], FLUX).width)
    table.add("Idealised: area of the layer over δ* W*", np.trapezoid(thickness, y), 1, share=0.02)
    flank = (y > -0.9) & (y < 0.2)
    slope = np.polyfit(y[flank], thickness[flank], 1)[0]
    table.add("Idealised: slope of its flank over α", slope, 0.5, share=0.05)


def draw(states: dict[int, xr.Dataset]) -> None:
    figure, rows = panels(len(states), 3, (15, 3.3 * len(states)), squeeze=False)
    for (number, state), (left, middle, right) in zip(states.items(), rows, strict=True):
        plan = state.x / 1e3, state.y / 1e3, state.triangles
        speeds = {"levels": np.linspace(-0.105, 0.105, 22), "cmap": "cmo.balance", "extend": "both"}
        ticks = np.linspace(-0.1, 0.1, 5)
        figure.colorbar(left.tricontourf(*plan, state.u[-1], **speeds), label="u (m s⁻¹)", ticks=ticks)
        filled = middle.tricontourf(
            *plan, state.thickness, np.arange(0, 66, 5), cmap="cmo.deep", extend="both"
        )
        figure.colorbar(filled, label="Thickness (m)")
        for axes, title in ((left, "surface current"), (middle, "mixed layer")):
            axes.set(xlabel="x (km)", ylabel="y, downslope (km)", xlim=(0, 400))
            axes.set_title(f"Run {number}: {title}")
        line = across(state)
        grid = np.broadcast_to(line.y / 1e3, line.z.shape), line.z
        figure.colorbar(right.contourf(*grid, line.u, **speeds), label="u (m s⁻¹)", ticks=ticks)
        right.contour(*grid, line.b, 25, colors="k", linewidths=0.5, linestyles="-")
        right.set(
            xlabel="y (km)", ylabel="z (m)", title="At x = 300 km, with isopycnals", facecolor="#cfc8bb"
        )
    figure.savefig("narrow_current.png", dpi=110)


def main(quick: bool = False) -> Table:
    table, states = Table(), {}
    for number in (2,) if quick else RUNS:
        states[number] = simulate(number, (10, 36)) if quick else simulate(number)
        compare(table, number, states[number])
    if not quick:
        standard_case(table, states[1])
        full, halved = measure(states[2]), measure(states[3])
        for name in ("half-width (km)", "thickness (m)"):
            table.add(f"Halved drag, run 3 over run 2: {name}", halved[name] / full[name], 1, 0.1)
    idealised(table)
    draw(states)
    return table


if __name__ == "__main__":
    main(quick(__doc__))
