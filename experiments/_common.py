"""The parameters of Peterson & Callies (2023), and the drawing that its figures share."""

from pathlib import Path

import cmocean
import matplotlib.pyplot as plt
import numpy as np

import abyssfem as ab

F, N2 = -5.5e-5, 1e-6
PAPER = {"f": F, "N2": N2, "diffusivity": "6e-5 + 2e-3*exp(-height/200)"}
SEAMOUNT = "5500 - 3000*exp(-r**2/(2*5e4**2))"
RIDGE = "2000 + 800*cos(2*pi*x/2e6)"
BRAZIL = Path(__file__).resolve().parents[1] / "meshes/brazil_basin.nc"
REGION = (-40, -12, -32, -5)
MODES = ("resolved", "effective")

# The factor and label of each variable.
AXES = {
    "chi": (1e3, "χ (10⁻³ m² s⁻¹)"),
    "v": (1e2, "v (cm s⁻¹)"),
    "N2": (1e6, "N² (10⁻⁶ s⁻²)"),
}
PROFILE_PENS = {
    "resolved": {"color": "#7fb2e5", "linewidth": 3, "label": "resolved"},
    "effective": {"color": "k", "linewidth": 1.1, "linestyle": "--", "label": "effective, layer put back"},
}


def run(domain, duration, output_every=None, **physics):
    return ab.Model(domain, **(PAPER | physics)).run(duration, output_every=output_every, progress=False)


def slope_of(burger):
    """tan θ for a slope Burger number."""
    return np.sqrt(burger * F**2 / N2)


def misfit(profile, reference):
    """The largest difference in χ, v or N², as a fraction of that variable's peak."""
    return max(
        float(abs(profile[name] - reference[name]).max() / abs(reference[name]).max()) for name in AXES
    )


def heights(top):
    return np.append(0, np.geomspace(0.1, top, 300))


def panels(rows, columns, size, **options):
    return plt.subplots(rows, columns, figsize=size, layout="constrained", **options)


def draw_profile(row, profile, top=np.inf, **pen):
    """χ, v and N² up to the height `top`, in a row of three panels."""
    profile = profile.sel(height=slice(0, 1.05 * top))
    for axes, (name, (factor, label)) in zip(row, AXES.items(), strict=True):
        axes.plot(factor * profile[name], profile.height, **pen)
        axes.set(xlabel=label, ylim=(0, min(top, float(profile.height[-1]))))
        axes.locator_params(axis="x", nbins=5)
    row[0].set_ylabel("Height above the floor (m)")


def draw_section(axes, result, name, limit):
    """A variable at the last time, with isopycnals. `limit` is in the units of its label."""
    state, (factor, label) = result.isel(time=-1), AXES[name]
    x, bottom = state.x.values / 1e3, 1.02 * float(state.depth.max())
    grid = np.broadcast_to(x, state.z.shape), -state.z.values
    levels = np.linspace(-1.05 * limit, 1.05 * limit, 22)
    filled = axes.contourf(*grid, factor * state[name], levels, cmap=cmocean.cm.balance, extend="both")
    axes.figure.colorbar(filled, label=label, ticks=np.linspace(-limit, limit, 5))
    isopycnals = np.linspace(state.b.values.min(), state.b.values.max(), 22)[1:-1]
    axes.contour(*grid, state.b, isopycnals, colors="0.25", linewidths=0.5, linestyles="-")
    axes.fill_between(x, state.depth, bottom, facecolor="#cfc8bb", edgecolor="k", linewidth=0.6, zorder=2)
    along = "Radius" if result.kind == "axisymmetric" else "x"
    axes.set(xlabel=f"{along} (km)", ylabel="Depth (m)", ylim=(bottom, 0))


def finish(figure, name, numbers):
    """Save the figure in the current folder, and print and return the numbers."""
    figure.savefig(f"{name}.png", dpi=150)
    plt.close(figure)
    print(*(f"{key}: {value:.4g}" for key, value in numbers.items()), f"Wrote {name}.png", sep="\n")
    return numbers


def relative_rms(values, reference):
    values, reference = np.asarray(values), np.asarray(reference)
    return float(np.sqrt(np.mean((values - reference) ** 2) / np.mean(reference**2)))
