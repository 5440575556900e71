"""Linear and nonlinear spindown over a slope, after Benthuysen (2010), chapters 2 and 3.

References marked * are from an independent numerical solution, and the rest are the thesis's.
"""

import matplotlib.pyplot as plt
import numpy as np
from _comparison import Table, quick
from scipy.interpolate import CubicSpline

import abyssfem as ab
from abyssfem.theory import spindown as theory

F, N2, SLOPE, NU, L, V = 1e-4, 1.6e-5, 0.01, 2.27e-3, 10.6e3, 0.1
BASE, PERIOD = theory.Spindown(F, N2, SLOPE, NU, L), 2 * np.pi / F
# Stratification, tilt and depth.
CASES = {"HOM": (0, 0, 265), "FLAT": (N2, 0, 1500), "SLOPE": (N2, SLOPE, 1500)}
LINEAR = {
    "FLAT": ((0.772, 0.496, 0.246, 0.083), (0.866, 0.687, 0.524, 0.408)),
    "SLOPE": ((0.519, 0.303, 0.168, 0.088), (0.903, 0.795, 0.683, 0.564)),
}
# By case and Rossby number: the quantity, τ, its reference value and tolerance.
NONLINEAR = {
    ("SLOPE", 0.1): [("R_w*", 1.4, 0.779, 0.015), ("R_ζ*", 1.4, 1.011, 0.005)],
    ("HOM", 0.1): [("R_w*", 1.4, 0.910, 0.015), ("R_ζ*", 1.4, 0.937, 0.005)],
    ("FLAT", 0.1): [("R_w*", 1.4, 0.946, 0.015), ("R_ζ*", 1.4, 0.954, 0.005)],
    ("SLOPE", 0.2): [("R_w*", 1.4, 0.608, 0.02), ("R_ζ*", 1.4, 1.022, 0.008)],
    ("HOM", 0.001): [("W_cyc*", 1.4, 0.485, 0.01)],
    ("FLAT", 0.001): [("W_cyc*", 1.4, 0.522, 0.01)],
    ("SLOPE", 0.001): [("W_cyc*", 1.4, 0.311, 0.01)],
    ("HOM", 0.4): [("R_ζ", 1.4, 0.76, 0.03), ("R_ζ", 2.8, 0.69, 0.03)],
    ("FLAT", 0.4): [("R_ζ", 1.4, 0.83, 0.03), ("R_ζ", 2.8, 0.74, 0)],
    ("SLOPE", 0.4): [("R_ζ", 1.4, 1.05, 0), ("R_ζ", 2.8, 1.10, 0)],
}


def run(domain, duration, **physics):
    """The means over an inertial period."""
    model = ab.Model(domain, f=F, diffusivity=NU, **physics)
    step, every = PERIOD / 24, PERIOD / 4
    return ab.period_mean(
        model.run(every * np.ceil(duration / every + 3), step=step, output_every=every, progress=False)
    )


def strip(name, speed, tau, cells=12, **physics):
    """The means, with W and with v/V at half the Prandtl depth, against τ."""
    stratification, tilt, depth = CASES[name]
    domain = ab.Section(depth, 2 * np.pi * L, periodic=True, tilt=tilt, resolution=2 * np.pi * L / cells)
    means = run(domain, tau * BASE.spindown_time, N2=stratification, current=f"{speed}*cos(x/{L})", **physics)
    means = means.isel(x=slice(-1)).assign_coords(time=means.time / BASE.spindown_time)
    through = (means.w - tilt * means.u) / (speed * BASE.ekman_depth / (2 * L))
    for key, field, height in (("W", through, 0.08), ("V", means.v / speed, 0.5)):
        means[key] = (
            ("time", "x"),
            CubicSpline(means.height[:, 0], field, axis=1)(height * BASE.prandtl_depth),
        )
    return means


def uniform(table, ax):
    for current, values in {
        0: (0.110, 0.153, 0.176),
        V: (-0.070, 0.038, 0.096),
        -V: (0.289, 0.267, 0.255),
    }.items():
        domain = ab.Column(SLOPE, 1500, canonical=True)
        M = run(domain, 10 * BASE.shutdown_time, N2=N2, inertia=True, current=current).net_transport
        for time, value in zip((1, 4, 10), values, strict=True):
            table.add(
                f"V = {current:+}: M at {time} T_sh*", M.interp(time=time * BASE.shutdown_time), value, 0.003
            )
        ax.plot(M.time / BASE.shutdown_time, M, label=f"V = {current:+} m/s")
        ax.plot(M.time / BASE.shutdown_time, BASE.transport(current, M.time.values), "k:")
    ax.set(xlabel="t / T_sh", ylabel="M (m²/s)", title="Uniform current")


def linear(table, name, axes):
    means = strip(name, V, 5, inertia="linear")
    for key, values, ax in zip("WV", LINEAR[name], axes, strict=False):
        amplitude = 2 * abs((means[key] * np.exp(-1j * means.x / L)).mean("x"))
        for tau, value in zip((0.5, 1.4, 2.8, 5), values, strict=True):
            tolerance = 0.01 if key == "W" else 0.01 * value
            table.add(
                f"Linear {name}: amplitude of {key} at τ = {tau}*",
                amplitude.interp(time=tau),
                value,
                tolerance,
            )
        m, interior = theory.amplitudes(means.time.values, BASE.beta * (name == "SLOPE"))
        ax.plot(means.time, amplitude, label=name)
        ax.plot(means.time, m * np.exp(-0.08) if key == "W" else 1 - (1 - interior) * np.exp(-0.5), "k:")
        ax.set(xlabel="τ", title="Linear pumping W" if key == "W" else "Linear current v/V at H_P/2")
    return means


def potential_vorticity(table, means, ax):
    """Its change between the first places of the isopycnals that meet the floor at x/L = 3π/4 and 5π/4."""
    x, height = means.x.values, means.height.values[:, 0]
    change = means.potential_vorticity.values - N2 * (F - V / L * np.sin(x / L))
    # Level isopycnals rise from a tilted floor, so the band moves along x with height.
    k, centre = np.fft.fftfreq(len(x), 1 / len(x)), np.pi - height[:, None] / (SLOPE * L)
    band = (
        (np.fft.fft(change) / len(x) * np.exp(1j * k * centre) * np.sinc(k / 4)).real.sum(-1) * np.pi * L / 2
    )
    Q = CubicSpline(height, band, axis=1).integrate(0, height[-1])
    tau = means.time.values
    table.add("Linear SLOPE: peak ΔQ (m²/s³)", Q.max(), 8.5e-5)
    table.add("Linear SLOPE: τ of that peak", tau[Q.argmax()], 0.3)
    table.add(
        "Linear SLOPE: τ at which ΔQ changes sign", tau[np.argmax((Q < 0) & (tau > tau[Q.argmax()]))], 1.0
    )
    ax.plot(tau[tau < 2], Q[tau < 2], label="SLOPE")
    ax.plot(tau[tau < 2], BASE.potential_vorticity_change(V, tau[tau < 2]), "k:")
    ax.set(xlabel="τ", ylabel="ΔQ (m²/s³)", title="Potential vorticity under upslope flow")


def nonlinear(table, name, rossby, axes):
    rows = NONLINEAR[name, rossby]
    # The front of the strongest sloping case needs lateral mixing.
    mixing = 20 if (name, rossby) == ("SLOPE", 0.4) else 0
    means = strip(
        name,
        rossby * F * L,
        rows[-1][1],
        12 if rossby < 0.2 else 24,
        inertia=True,
        lateral_diffusivity=mixing,
    )
    anticyclone, cyclone = len(means.x) // 4, 3 * len(means.x) // 4
    zeta = 8 * (means.V.roll(x=-1) - means.V.roll(x=1)) - (means.V.roll(x=-2) - means.V.roll(x=2))
    found = {
        key: abs(field[:, cyclone] / field[:, anticyclone])
        for key, field in (("R_w", means.W), ("R_ζ", zeta))
    }
    found["W_cyc"] = means.W[:, cyclone]
    for key, tau, value, tolerance in rows:
        table.add(
            f"{name}, ε = {rossby}, τ = {tau}: {key}",
            found[key.strip("*")].interp(time=tau),
            value,
            tolerance,
        )
    if mixing:
        table.add(
            f"{name}, ε = {rossby}: R_ζ is above 1", (found["R_ζ"].interp(time=[1.4, 2.8]) > 1).all(), 1, 0.5
        )
    for ax, key in zip(axes, ("R_w", "R_ζ"), strict=True):
        colour = f"C{list(CASES).index(name)}"
        ax.plot(rossby, found[key].interp(time=1.4), f"{colour}o", label=name if rossby == 0.1 else None)
        ax.set(xlabel="Rossby number", title=f"{key} at τ = 1.4: cyclone over anticyclone")


def main(quick):
    table, (figure, axes) = Table(), plt.subplots(2, 3, figsize=(13, 8), layout="constrained")
    if not quick:
        uniform(table, axes[0, 0])
        linear(table, "FLAT", axes[0, 1:])
        potential_vorticity(table, linear(table, "SLOPE", axes[0, 1:]), axes[1, 0])
    for key in list(NONLINEAR)[: 1 if quick else None]:
        nonlinear(table, *key, axes[1, 1:])
    rossby = np.linspace(0, 0.4)
    for ax, ratio in zip(axes[1, 1:], theory.homogeneous_asymmetry(1.4, rossby), strict=True):
        ax.plot(rossby, ratio, "C0:")
    shift = 2 * 6.27 * rossby[:20] * theory.correction(1.4, BASE.beta) / theory.amplitudes(1.4, BASE.beta)[0]
    axes[1, 1].plot(rossby[:20], (1 + shift) / (1 - shift), "C2:")
    for ax in axes.flat:
        ax.legend() if ax.lines else ax.remove()
    figure.suptitle("The model, and the theory (dotted)")
    figure.savefig("spindown.png", dpi=120)
    return table


if __name__ == "__main__":
    main(quick(__doc__))
