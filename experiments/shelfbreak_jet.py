"""The jet that forms at a shelfbreak, after Benthuysen (2010), chapter 4.

The references are the thesis's, whose model has a free surface and the closure of Mellor and Yamada.
The mixing here is that of an independent solution, whose biharmonic term is eight times the thesis's.
"""

import matplotlib.pyplot as plt
import numpy as np
from _comparison import Table, quick

import abyssfem as ab
from abyssfem.theory.shelfbreak import Shelfbreak

F, V, DRAG, BREAK = 1e-4, 0.1, 5e-4, 50e3
PERIOD = 2 * np.pi / F
# By run: N², the slope, v_max/V after 15 periods and its tolerance, and the fitted T_j in periods.
RUNS = {
    2: (1e-5, 0.01, 1.4, 0.15, 27.4),
    6: (2.5e-5, 0.01, 2.1, 0.15, 8.6),
    10: (5e-5, 0.01, 2.7, 0.25, 4.5),
    13: (1e-5, 0.02, 2.0, 0.15, None),
    14: (2.5e-5, 0.02, 2.5, 0.25, None),
}


def run(number, periods=15, resolution=1250, layers=20):
    N2, slope = RUNS[number][:2]
    depth = f"100 + {slope}*clip({BREAK} - x, 0, 20e3)"
    model = ab.Model(
        ab.Section(depth, "70 km", open_ends=True, resolution=resolution, layers=layers),
        f=F,
        N2=N2,
        inertia=True,
        current=V,
        diffusivity=ab.MixingLength(length=5, background=1e-5),
        hyperdiffusivity=8e5,
        floor=ab.LinearDrag(DRAG),
        surface=ab.Surface(flux=0),
        convection=0,
    )
    return model.run(periods * PERIOD, step=PERIOD / 48, output_every=PERIOD / 4, progress=False)


def compare(table, number, result):
    N2, slope, speed, tolerance, fitted = RUNS[number]
    theory, name = Shelfbreak(F, N2, slope, V, 100, DRAG), f"Run {number}:"
    peak, time = result.v.max(("x", "level")) / V, result.time.values
    table.add(f"{name} current on the shelf over V", result.v[-1, -1, -1] / V, 1, 0.05)
    if time[-1] > 14.9 * PERIOD:
        table.add(f"{name} v_max/V at 15 periods", peak[-1], speed, share=tolerance)
        if fitted:
            table.add(
                f"{name} T_j in periods", 2 * time @ time / (time @ (peak.values**2 - 1)) / PERIOD, fitted
            )
    for arrests, speed, distance in ((1, 1.3, 1.8), (2, 1.6, 2.5), (4, 2.1, 3.3)) if number == 10 else ():
        if arrests * theory.arrest_time < time[-1]:
            state = result.interp(time=arrests * theory.arrest_time)
            table.add(f"{name} v_max/V at {arrests} T_a", state.v.max() / V, speed)
            front = np.interp(-100 * N2, np.maximum.accumulate(state.b[0].values), state.x)
            table.add(
                f"{name} km moved by the break's isopycnal at {arrests} T_a", (BREAK - front) / 1e3, distance
            )


def draw(results):
    figure, axes = plt.subplots(2, 2, figsize=(12, 8), layout="constrained")
    for number, result in results.items():
        N2, slope, speed = RUNS[number][:3]
        (line,) = axes[1, 0].plot(
            result.time / PERIOD, result.v.max(("x", "level")) / V, label=f"run {number}"
        )
        axes[1, 0].plot(15, speed, "o", color=line.get_color())
        # The mean flow through the layers, over the first few periods.
        rise = -result.chi.sel(time=slice(PERIOD, 4 * PERIOD)).mean("time").differentiate("x").isel(level=10)
        axes[1, 1].plot((result.x - BREAK) / 1e3, rise / Shelfbreak(F, N2, slope, V, 100, DRAG).upwelling)
    axes[1, 0].set(xlabel="inertial periods", ylabel="v_max / V", title="The jet, and the thesis's (points)")
    axes[1, 1].set(
        xlabel="km from the break",
        ylabel="w / w_u",
        title="Early flow through the middle level",
        xlim=(-15, 5),
    )
    axes[1, 0].legend()
    state = ab.period_mean(results[10]).isel(time=-1)
    x = np.broadcast_to((state.x - BREAK) / 1e3, state.z.shape)
    for ax, name, label in zip(axes[0], ("v", "chi"), ("v (m s⁻¹)", "χ (m² s⁻¹)"), strict=True):
        figure.colorbar(ax.contourf(x, state.z, state[name], 20), label=label)
        ax.contour(x, state.z, state.b, 25, colors="w", linewidths=0.5, linestyles="-")
        title = f"Run 10 after {float(state.time) / PERIOD:.1f} periods, with isopycnals"
        ax.set(xlabel="km from the break", ylabel="z (m)", xlim=(-25, 10), facecolor="0.8", title=title)
    figure.savefig("shelfbreak_jet.png", dpi=120)


def main(quick):
    table, results = Table(), {}
    for number in (10,) if quick else RUNS:
        results[number] = run(number, 4, resolution=2500, layers=16) if quick else run(number)
        compare(table, number, results[number])
    draw(results)
    return table


if __name__ == "__main__":
    main(quick(__doc__))
