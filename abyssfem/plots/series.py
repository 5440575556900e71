"""Quantities against time."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from abyssfem.analysis.energy import energy_budget
from abyssfem.plots import style
from abyssfem.plots.view import View

# The sign that makes each term a gain, and its label.
_ENERGY = {
    "Potential energy": {
        "conversion": (-1, "conversion"),
        "mixing": (1, "mixing"),
        "surface": (1, "surface flux"),
        "sponge": (1, "sponges"),
        "stabilisation": (1, "stabilisation"),
        "advection": (1, "advection"),
        "tendency": (1, "rate of change"),
        "potential_residual": (1, "residual"),
    },
    "Kinetic energy": {
        "conversion": (1, "conversion"),
        "wind_work": (1, "wind"),
        "through_work": (1, "through-flow"),
        "dissipation_interior": (-1, "interior friction"),
        "dissipation_layer": (-1, "boundary layer"),
        "dissipation_drag": (-1, "Rayleigh drag"),
        "dissipation_lateral": (-1, "lateral friction"),
        "kinetic_tendency": (1, "rate of change"),
        "kinetic_residual": (1, "residual"),
    },
}


def variable(figure: Figure, view: View, name: str) -> None:
    values = view.result[name]
    style.frame(figure, 7, 3.6, style.heading(values))
    axes, look = figure.subplots(), style.scale(values, robust=False)
    time = style.clock(axes, view.result)
    axes.plot(time, np.broadcast_to(values.values, time.shape) / look.factor, ".-", color=style.BLUE)
    axes.set_ylabel(look.label)


def budget(figure: Figure, view: View) -> None:
    """For buoyancy and each tracer: what it gained, what it was given, and the gap between them."""
    result = view.result
    names = ["b", *result.attrs.get("tracers", "").split()]
    style.frame(figure, 9, 0.6 + 2.8 * len(names), "Budgets")
    panels = figure.subplots(len(names), 2, sharex=True, squeeze=False)
    for (amounts, gap), name in zip(panels, names, strict=True):
        content, given = result[f"{name}_content"], result[f"{name}_input"]
        look, time = (
            style.scale(given if given.any() else content, robust=False),
            style.clock(amounts, result),
        )
        # From the first time held, which in a part of a run is not its start.
        for values, marks, colour, label in (
            (content, "-", style.BLUE, "change in content"),
            (given, "o", style.RED, "input"),
        ):
            change = (values - values[0]) / look.factor
            amounts.plot(time, change, marks, color=colour, markersize=4, label=label)
        amounts.set(ylabel=look.label, title="Buoyancy" if name == "b" else f"Tracer {name}")
        error = np.abs(result[f"{name}_budget_error"].values)
        gap.semilogy(style.clock(gap, result), error.clip(1e-17), ".-", color=style.INK)
        gap.set(title="Relative error", ylim=(3e-18, max(1e-6, 10 * error.max())))
    panels[0, 0].legend()
    style.letter(*panels.flat)


def energy(figure: Figure, view: View) -> None:
    found = energy_budget(view.result)
    style.frame(figure, 10, 4.2, "Energy budget, per unit density")
    panels = figure.subplots(1, 2)
    for axes, (title, terms) in zip(panels, _ENERGY.items(), strict=True):
        look, time = (
            style.scale(style.together(found, [n for n in terms if n in found]), robust=False),
            style.clock(axes, found),
        )
        for name, (sign, label) in terms.items():
            pen: Any = {"color": style.INK, "linestyle": ":"} if "residual" in name else {}
            if pen or (name in found and found[name].fillna(0).any()):
                axes.plot(time, sign * found[name] / look.factor, marker=".", label=label, **pen)
        style.zero_line(axes)
        axes.set(title=title, ylabel=f"Gain ({look.label})")
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3)
    style.letter(*panels)
