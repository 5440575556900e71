"""Runs that the tests of the budgets and transports share."""

from functools import cache

import pytest
from cases import PAPER, RIDGE, run

import abyssfem as ab

COSTLY_MODES = ["effective", pytest.param("resolved", marks=pytest.mark.slow)]


@cache
def forced(mode):
    """A ridge with wind, a sponge and an uneven surface flux."""
    return run(
        ab.Section(RIDGE, "2000 km", periodic=True),
        "2 years",
        output_every="20 days",
        boundary_layer=mode,
        wind=(0.002, "0.002*sin(2*pi*x/2e6)"),
        sponges=[ab.Sponge("1e-8*exp(-(x - 1e6)**2/3e5**2)")],
        surface=ab.Surface(flux="1e-10*(1 + cos(2*pi*x/2e6))"),
    )


@cache
def _bowl(mode):
    domain = ab.Basin("4000 - 2500*(r/5e5)**2", radius="500 km", resolution="65 km")
    model = ab.Model(domain, **PAPER, beta=2e-11, stabilisation=2e-3, boundary_layer=mode)
    model.run("10 years", progress=False)
    return model, model.run("0.1 years", output_every="0.05 years", progress=False)


def bowl(mode):
    """A coarse bowl on a β-plane with no closure, at three close times."""
    return _bowl(mode)[1]


@cache
def channel():
    """A flat periodic channel with uniform wind and Rayleigh drag."""
    domain = ab.Basin(3000, size=["600 km", "800 km"], periodic="x", resolution="60 km")
    return run(domain, "30 days", wind=(0.01, 0), drag=1e-7)


def assert_described(dataset):
    for name in dataset.variables:
        assert {"units", "long_name"} <= set(dataset[name].attrs), name
