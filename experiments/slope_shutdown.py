"""The shutdown of the Ekman layer on a slope, after MacCready and Rhines (1993).

References marked * are from an independent finite-difference solution, and the rest are the paper's.
"""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
from _comparison import Table, quick

import abyssfem as ab
from abyssfem.theory.shutdown import Slope

F, N2, DAY, MIXING = 1e-4, 3.5e-3**2, 86400, ab.Richardson(1e-2, 1e-4, lower=0.2, upper=0.3)
BASE = Slope(F, N2, 0.01)
# By current and slope: days, then each mean's values by day.
CASES = {
    (-0.1, 0.01): (19, {"M": {1: 0.520, 3: 0.271, 6: 0.075, 9: 0.033}, "stress": {1: -5.69e-5, 3: -2.93e-5}}),
    (0.1, 0.01): (18.5, {"M": {1: -0.536, 3: -0.362, 9: -0.183, 18: -0.079}, "H": {1: 33, 3: 50, 9: 70}}),
    (-0.1, 0.005): (18, {"M": {3: 0.604}}),
    (0.1, 0.005): (18, {"M": {3: -0.582}}),
    (-0.1, 0.02): (4, {"M": {3: 0.013}}),
    (0.1, 0.02): (4, {"M": {3: -0.048}}),
}


def column(current, slope=0.01, mixing=MIXING):
    domain = ab.Column(slope, height=250, canonical=True, resolution=1)
    return ab.Model(domain, f=F, N2=N2, diffusivity=mixing, inertia=True, current=current)


def run(model, days):
    return model.run(days * DAY, step=900, output_every=5400, progress=False)


def mean(result, days):
    return ab.period_mean(result, days * DAY, Slope(F, N2, float(result.slope)).period)


def case(table, current, slope, days=None):
    """Run one case, and compare its means and its shutdown time."""
    model, name = column(current, slope), f"V = {current:+}, slope {slope}:"
    days = days or CASES[current, slope][0]
    result = run(model, days)
    for key, values in CASES[current, slope][1].items():
        for day in (day for day in values if day < days):
            now = mean(result, day)
            ours, within, share = {
                "M": (now.net_transport, 0.003 * (current < 0 or slope != 0.01), 0.02),
                "stress": (now.stress_y, 0, 0.03),
                "H": (now.mixed_layer_height, 2, 0),
            }[key]
            table.add(f"{name} {key} on day {day}*", ours, values[day], within, share)
    _, measured, predicted = shutdown(result, current)
    if len(measured):
        ratio = measured / predicted
        table.add(f"{name} worst D over 2H/δ", ratio[np.abs(ratio - 1).argmax()], 1, 0.35)
    return model, result


def shutdown(result, current):
    """Days from the second to the first e-folding of M, with D = −M/(τ₀ dM/dt) and its theory 2H/δ."""
    theory = Slope(F, N2, float(result.slope))
    days = np.arange(2, float(result.time[-1]) / DAY - 0.8, 0.25)
    means = mean(result, days)
    early = np.abs(means.net_transport.values) > abs(current) * theory.ekman_depth(1e-2) / (2 * np.e)
    measured = ab.shutdown_time(result, days * DAY, theory.period).values
    predicted = theory.shutdown_time(means.mixed_layer_height.values, 1e-2)
    return days[early], measured[early] / theory.time_scale, predicted[early] / theory.time_scale


def slow_diffusion(result, current):
    """The largest gap on day 18 between v and the paper's equation 4.4, under the run's own viscosity."""
    result = result.sel(time=slice(18 * DAY))
    u_z, v_z, b_z = (np.diff(result[name]) / np.diff(result.height) for name in "uvb")
    nu = MIXING(SimpleNamespace(N2=b_z, S2=u_z**2 + v_z**2))
    return abs(
        BASE.slow_diffusion(current, result.time.values, result.height.values, nu) - result.v[-1]
    ).max()


def upwelling(table, model, result):
    table.add("Up: early peak of M", result.net_transport.max(), 0.7, share=0.05)
    means = mean(result, result.time.values[96:-8] / DAY)
    ringing = result.net_transport[96:-8].values - means.net_transport.values
    peak = np.fft.rfftfreq(2**16, 5400)[np.abs(np.fft.rfft(ringing, 2**16)).argmax()]
    table.add("Up: ringing frequency over f", 2 * np.pi * peak / F, 1.059, share=0.01)
    table.add("Up: H on day 1", mean(result, 1).mixed_layer_height, 20, 3)
    table.add("Up: H on day 18", mean(result, 18).mixed_layer_height, 8, 1.5)
    table.add("Up: b on the floor on day 3*", mean(result, 3).b_anomaly[0], -4.53e-4, share=0.02)
    table.add("Up: b on the floor on day 18*", mean(result, 18).b_anomaly[0], -7.65e-4, share=0.02)
    table.add("Up: M on day 18", mean(result, 18).net_transport, 0.03, 0.005)
    table.add("Up: gap to slow diffusion*", slow_diffusion(result, -0.1), 0.02)
    model.run(40 * DAY, step=3600, progress=False)
    table.add("Up: M on day 60", mean(run(model, 1.5), 60).net_transport, 0.025, 0.004)
    moved = run(column(-0.1, mixing=ab.Richardson(lower=0.5, upper=1.5)), 3.5)
    for day in (1, 3):
        ratio = mean(moved, day).mixed_layer_height / mean(result, day).mixed_layer_height
        table.add(f"Up: H with the ramp at 0.5 to 1.5, ratio on day {day}", ratio, 1.5, 0.15)


def downwelling(table, result):
    last = mean(result, 18)
    table.add("Down: H on day 18", last.mixed_layer_height, BASE.arrested_height(0.1), 4)
    table.add("Down: sign of u at 3 m less that at 40 m", np.sign(last.u[3]) - np.sign(last.u[40]), 2, 0.5)
    table.add("Down: gap to slow diffusion", slow_diffusion(result, 0.1), 0, 0.005)


def thorpe(table):
    domain = ab.Column(0.01, height=1000, canonical=True)
    model = ab.Model(domain, f=F, N2=N2, diffusivity=1e-2, inertia=True, current=-0.1374)
    table.add("Constant mixing: M on day 18", mean(run(model, 18.5), 18).net_transport, 1, share=0.01)


def draw(results):
    figure, axes = plt.subplots(3, 4, figsize=(15, 10), layout="constrained")
    series = {
        "net_transport": "upslope transport M (m² s⁻¹)",
        "stress_y": "along-slope stress (m² s⁻²)",
        "mixed_layer_height": "mixed-layer height H (m)",
    }
    for (current, slope), result in results.items():
        style = {"color": {0.01: "C0", 0.005: "C1", 0.02: "C2"}[slope], "ls": "-" if current < 0 else "--"}
        style |= {"lw": 1, "label": f"{'Up' if current < 0 else 'Down'}, slope {slope}"}
        for ax, (name, label) in zip(axes[0], series.items(), strict=False):
            ax.plot(result.time[1:] / DAY, result[name][1:], **style)
            ax.set(xlabel="days", ylabel=label)
        _, measured, predicted = shutdown(result, current)
        axes[0, 3].plot(predicted, measured, **style)
    axes[0, 3].axline((0, 0), slope=1, color="k", ls=":")
    axes[0, 3].set(xlabel="2H/δ", ylabel="D = −M/(τ₀ dM/dt)", title="Shutdown time against theory")
    axes[0, 1].ticklabel_format(axis="y", scilimits=(-2, 2))
    profiles = {"u": "u (m s⁻¹)", "v": "v (m s⁻¹)", "b": "b (m s⁻²)", "viscosity": "ν (m² s⁻¹)"}
    for row, current, top in zip(axes[1:], (-0.1, 0.1), (40, 100), strict=True):
        result = results[current, 0.01]
        for day in (day for day in (1, 3, 9, 18) if day * DAY < result.time[-1]):
            state = mean(result, day).sel(level=slice(top))
            for ax, (name, label) in zip(row, profiles.items(), strict=True):
                ax.plot(state[name] - (name == "b") * N2 * state.z[0], state.height, label=f"day {day}")
                title = f"{'Up' if current < 0 else 'Down'}welling, V = {current:+} m/s"
                ax.set(xlabel=label, ylabel="height (m)", title=title, ylim=(0, top))
                ax.locator_params(axis="x", nbins=4)
    axes[0, 3].legend(fontsize=8), axes[1, 0].legend(), axes[2, 0].legend()
    figure.savefig("slope_shutdown.png", dpi=110)


def main(quick):
    table = Table()
    runs = {
        key: case(table, *key, days=3.5 if quick else None) for key in list(CASES)[: 2 if quick else None]
    }
    if not quick:
        upwelling(table, *runs[-0.1, 0.01])
        downwelling(table, runs[0.1, 0.01][1])
        thorpe(table)
    draw({key: result for key, (_, result) in runs.items()})
    return table


if __name__ == "__main__":
    main(quick(__doc__))
