"""A narrow current on a slope, whose own bottom mixed layer stops it spreading (Chapman 2000).

The 45 m mixed layer is part of the interior, and the 4.5 m Ekman layer is the effective condition.
"""

import tempfile

import meshio
import numpy as np
from _common import panels
from _comparison import Table, quick

import abyssfem as ab
from abyssfem.theory import narrow

F, SPEED, HALF_WIDTH, DRAG = 1e-4, 0.1, 16.3e3, 2e-3
FLUX = 2 * SPEED * HALF_WIDTH
# N, α, and the paper's half-width (km), thickness (m), interior speed and surface speed (m/s).
RUNS = {
    1: (9e-3, 1e-3, 77, 47, 0.031, 0.039),
    2: (9e-3, 2e-3, 50, 42, 0.060, 0.059),
    6: (6e-3, 2e-3, 64, 67, 0.037, 0.046),
}


def channel(slope, width, cells):
    """Triangles that are long downstream. y = 0 is the 200 m isobath, where the current enters."""
    x, y = (
        np.linspace(0, 380e3, cells[0] + 1),
        np.linspace(max(-2 * width, -150 / slope), 2.4 * width, cells[1] + 1),
    )
    corner = (np.arange(cells[0])[:, None] * len(y) + np.arange(cells[1])).ravel()[:, None]
    triangles = np.vstack([corner + np.array([0, len(y), 1]), corner + np.array([len(y), len(y) + 1, 1])])
    x, y = (values.ravel() for values in np.meshgrid(x, y, indexing="ij"))
    with tempfile.TemporaryDirectory() as folder:
        points = np.column_stack([x, y, -200 - slope * y])
        meshio.write_points_cells(f"{folder}/channel.vtu", points, [("triangle", triangles)])
        return ab.Basin.from_mesh(f"{folder}/channel.vtu", layers=6)


def simulate(N, slope, cells, days):
    width = narrow.scales(F, N, slope, FLUX).width
    edge = 2.2 * width / cells[1]
    model = ab.Model(
        channel(slope, width, cells),
        f=F,
        N2=N**2,
        diffusivity="1e-5 + 1e-3*exp(-(height/10)**2)",
        viscosity="5e-5 + 9.5e-4*exp(-(height/30)**4)",
        floor=ab.LinearDrag(DRAG),
        convection=1,
        stabilisation=0.01,
        inflow=ab.Inflow("west", f"{SPEED / 2}*(1 - tanh((abs(y) - {HALF_WIDTH})/{edge}))", outflow="east"),
        # Waves made at the exit would return along the deep wall.
        sponges=[ab.Sponge(f"(max(0, y/{width} - 1.9)**2*4 + max(0, x/4e4 - 8.5)**2)/day")],
        tolerance=0.01,
    )
    return model.run(f"{days} days", output_every=f"{days} days", progress=False).isel(time=-1)


def measure(state, N, x):
    """Chapman's diagnostics across the current at `x`, and the fields that they come from."""
    line = state.isel(node=np.flatnonzero(state.x == state.x[abs(state.x - x).argmin("node")])).sortby("y")
    thickness = (line.depth + line.b[0] / N**2).values
    above = np.array(
        [np.interp(1.3 * thickness.max(), s, u) for s, u in zip(line.height.T, line.u.T, strict=True)]
    )
    y = np.linspace(line.y.values[0], line.y.values[-1], 2000)
    slow, core = np.interp(y, line.y, above) < 0.1 * above.max(), line.y.values[above.argmax()]
    half_width = (y[slow & (y > core)].min(initial=y[-1]) - y[slow & (y < core)].max(initial=y[0])) / 2
    return line, (half_width / 1e3, thickness.max(), above.max(), float(line.u[-1].max()))


def main(quick=False):
    table, runs = Table(), {2: RUNS[2]} if quick else RUNS
    figure, rows = panels(len(runs), 2, (12, 3.4 * len(runs)), squeeze=False)
    for (number, (N, slope, *published)), (left, right) in zip(runs.items(), rows, strict=True):
        state = simulate(N, slope, (12, 20) if quick else (24, 40), 160 if quick else 200)
        line, ours = measure(state, N, 300e3)
        names = ("half-width (km)", "thickness (m)", "interior speed (m/s)", "surface speed (m/s)")
        for name, value, reference, share in zip(names, ours, published, (0.15, 0.15, 0.3, 0.2), strict=True):
            table.add(f"Run {number}: {name}", value, reference, share=0 if quick else share)
        scales = narrow.scales(F, N, slope, FLUX)
        table.add(
            f"Run {number}: thickness over its scale",
            ours[1] / scales.thickness,
            0.70,
            within=0.1 * (not quick),
        )
        table.add(
            f"Run {number}: interior speed over its scale",
            ours[2] / scales.speed,
            0.58,
            within=0.12 * (not quick),
        )

        layer = state.depth + state.b[0] / N**2
        filled = left.tricontourf(state.x / 1e3, state.y / 1e3, state.triangles, layer, 14, cmap="cmo.deep")
        figure.colorbar(filled, label="Mixed-layer thickness (m)")
        left.set(xlabel="x (km)", ylabel="y (km)", title=f"Run {number}")
        grid = np.broadcast_to(line.y / 1e3, line.z.shape), line.z
        figure.colorbar(right.contourf(*grid, line.u, 14, cmap="cmo.speed"), label="u (m s⁻¹)")
        right.contour(*grid, line.b, 25, colors="k", linewidths=0.5, linestyles="-")
        right.set(xlabel="y (km)", ylabel="z (m)", title="At x = 300 km, with isopycnals")

    y, thickness = narrow.march(HALF_WIDTH / narrow.scales(F, *RUNS[1][:2], FLUX).width)
    table.add("Idealised: area of the layer over δ* W*", np.trapezoid(thickness, y), 1, share=0.02)
    flank = (y > -0.9) & (y < 0.2)
    table.add(
        "Idealised: slope of its flank over α", np.polyfit(y[flank], thickness[flank], 1)[0], 0.5, share=0.05
    )
    figure.savefig("narrow_current.png", dpi=150)
    return table


if __name__ == "__main__":
    main(quick(__doc__))
