"""Drag, veering and pumping over a rough floor, after Cushman-Roisin and Malačič (1997).

References marked * are from an independent finite-difference solution, and the rest are the paper's.
"""

import matplotlib.pyplot as plt
import numpy as np
from _comparison import Table, quick
from scipy.interpolate import CubicSpline

import abyssfem as ab
from abyssfem.theory.pumping import RoughLayer, pumping

F, G, Z0, R = 1e-4, 0.1, 1e-3, 1e4
# By surface Rossby number: the veering*, u*/G*, and the paper's closed-form thickness times f/G.
COLUMNS = {
    1e4: (17.49, 0.08144, 5.42e-2),
    1e5: (13.15, 0.05884, 2.88e-2),
    1e6: (10.25, 0.04547, 1.70e-2),
    1e7: (8.311, 0.03683, 1.09e-2),
    1e8: (6.957, 0.03085, 7.32e-3),
}


def column(speed, roughness=Z0, f=F):
    """Height, velocity and stress of the steady layer, with the current along 1. Nothing caps its ν."""
    domain, floor = (
        ab.Column(0, height=0.5 * speed / f, canonical=True),
        ab.RoughFloor(roughness, background=1e-6),
    )
    model = ab.Model(
        domain, f=f, N2=0, diffusivity=1e3, current=speed, floor=floor, boundary_layer="resolved"
    )
    state = model.snapshot().isel(time=0)
    return state.height.values, (state.v - 1j * state.u).values, complex(state.stress_y, -state.stress_x)


def columns(table, axes):
    for rossby, (veering, friction, thickness) in COLUMNS.items():
        roughness, name = G / (F * rossby), f"Ro = {rossby:.0e}:"
        (height, velocity, stress), theory = column(G, roughness), RoughLayer(F, roughness)
        table.add(f"{name} veering (degrees)*", np.angle(stress, deg=True), veering, 0.05)
        table.add(f"{name} u*/G*", abs(stress) ** 0.5 / G, friction, share=0.003)
        ours = np.exp(np.interp(-np.log(0.05), -np.log(abs(velocity / G - 1)), np.log(height + roughness)))
        table.add(f"{name} thickness × f/G", ours * F / G, thickness, share=0.01)
        axes[0].plot(velocity.real / G, velocity.imag / G, label=f"Ro = {rossby:.0e}")
        spiral = theory.velocity(G, height + roughness) / G
        axes[0].plot(spiral.real, spiral.imag, "k:", lw=1)
        axes[1].plot(rossby, np.angle(stress, deg=True), "C0o", rossby, 100 * abs(stress) ** 0.5 / G, "C1s")
        if reference := {1e4: 0.16, 1e6: 0.116}.get(rossby):
            table.add(f"{name} largest cross-flow over G*", velocity.imag.max() / G, reference, share=0.03)
        elif rossby >= 1e7:
            table.add(f"{name} largest cross-flow over G", velocity.imag.max() / G, 0.1, 0.02)
    rossby = np.geomspace(1e3, 1e8)
    axes[1].semilogx(rossby, RoughLayer(F, Z0).veering(rossby * F * Z0), "C0", label="veering (degrees)")
    axes[1].semilogx(
        rossby,
        1e2 * RoughLayer(F, Z0).friction_velocity(rossby * F * Z0) / (rossby * F * Z0),
        "C1",
        label="u*/G (%)",
    )
    axes[0].set(
        xlabel="flow along the current / G",
        ylabel="flow across it / G",
        title="Model, and closed form (dotted)",
    )
    axes[1].set(xlabel="surface Rossby number", title="Model (points) and closed form")
    table.add(
        "Ezer and Weatherly's column: veering", np.angle(column(G, 1.6e-4, 9.47e-5)[2], deg=True), 8.6, 0.05
    )


def vortices(table, ax):
    speeds = np.geomspace(0.002, 0.2, 16)
    law = CubicSpline(np.log(speeds), [1j * column(speed)[2] / (F * speed**2) for speed in speeds])
    frozen = RoughLayer(F, Z0, frozen=5.510)

    def transport(current):
        return law(np.log(abs(current))) * abs(current) * current

    def smooth(at):
        return 2000j * at / (R**2 + abs(at) ** 2)

    table.add("Transport along the current*", transport(G).real, -0.0368, 0.005 * 0.2068)
    table.add("Transport across the current*", transport(G).imag, 0.2035, 0.005 * 0.2068)
    # Each flow has the speed G at x = R. Its pumping is given over w₁ for a vorticity of this many G/R.
    for name, flow, vorticity, full, fixed in (
        ("Parallel shear", lambda at: 1j * G * at.real / R, 1, 1.802, 2),
        ("Solid rotation", lambda at: 1j * G * at / R, 2, 1.401, 1.5),
        ("Potential vortex", lambda at: 1j * G * R / np.conj(at), 1, -0.802, -1),
    ):
        scale = frozen.vorticity_pumping(G, vorticity * G / R)
        table.add(f"{name}: w/w₁*", pumping(transport, flow, R) / scale, full, share=0.005)
        table.add(
            f"{name}: w/w₁, theory with frozen λ",
            pumping(frozen.transport, flow, R) / scale,
            fixed,
            share=0.005,
        )
    for r, w in ((5, 56.6), (10, 20.35), (25, -1.253)):
        table.add(
            f"Smooth vortex: w at {r} km (µm/s)*", 1e6 * pumping(transport, smooth, r * 1e3), w, share=0.01
        )
    r = np.linspace(0.02, 4, 800) * R
    first = frozen.vorticity_pumping(smooth(r), 4000 * R**2 / (R**2 + r**2) ** 2)
    theory = pumping(frozen.transport, smooth, r)
    table.add("Smooth vortex: peak w over peak w₁, frozen λ", theory.max() / first.max(), 1.41, 0.01)
    for w, label in ((pumping(transport, smooth, r), "model"), (theory, "frozen λ"), (first, "w₁ alone")):
        ax.plot(r / 1e3, 1e6 * w, label=label)
    ax.set(xlabel="radius (km)", ylabel="w (µm/s)", title="Pumping under a smooth vortex")


def main(quick):
    """The whole study is quick."""
    table, (figure, axes) = Table(), plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    columns(table, axes)
    vortices(table, axes[2])
    for ax in axes:
        ax.legend()
    figure.savefig("ekman_pumping.png", dpi=120)
    return table


if __name__ == "__main__":
    main(quick(__doc__))
