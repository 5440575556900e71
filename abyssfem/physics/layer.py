"""The laws of the effective boundary layer. Those of scalars take UFL or NumPy alike."""

from typing import Any


def _positive_part(value: Any) -> Any:
    return (value + abs(value)) / 2


def arrest(burger: Any, kappa: Any, nu: Any) -> Any:
    """1 + μϱ: how much buoyancy on a slope holds back the layer. The floor on κ keeps μ finite."""
    return 1 + _positive_part(burger) * nu / (kappa + 1e-12)


def thickness(rate: Any, nu: Any, arrested: Any) -> Any:
    """1/q, where (qδ)⁴ = 1 + μϱ and δ = √(2ν/|f|)."""
    return (2 * nu / rate) ** 0.5 / arrested**0.25


def cross_slope_transport(net: Any, b_along_floor: Any, f: Any, nu: Any, arrested: Any) -> Any:
    """M = (U + ν b_ξ/f²)/(1 + μϱ), when nothing varies along the slope."""
    return (net + nu * b_along_floor / f**2) / arrested


def floor_velocity(transport: Any, f: Any, nu: Any, arrested: Any) -> Any:
    """The interior's along-slope flow at the floor, −f M/(qν), which drives the transport M."""
    return -f * transport * thickness(abs(f), nu, arrested) / nu
