import numpy as np
import pytest

from abyssfem import units
from abyssfem.data.text import length_unit
from abyssfem.errors import InputError
from abyssfem.units import DAY, YEAR


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (3, "m", 3),
        (np.array(2.5), "m", 2.5),
        ("1e3", "m", 1e3),
        ("30km", "m", 3e4),
        ("3 years", "s", 3 * 365 * 86400),
        ("1 yr", "s", YEAR),
        ("6 months", "s", YEAR / 2),
        ("2 decades", "s", 20 * YEAR),
        ("1 century", "s", 100 * YEAR),
        ("2 kyr", "s", 2e3 * YEAR),
        ("1 Myr", "s", 1e6 * YEAR),
        ("12 h", "s", DAY / 2),
        ("1 cm2/s", "m^2/s", 1e-4),
        ("1 cm² s⁻¹", "m^2/s", 1e-4),
        ("−5.5e-5 1/s", "1/s", -5.5e-5),
        ("1e-6 s^-2", "1/s^2", 1e-6),
        ("1/day", "1/s", 1 / DAY),
        ("2 Sv", "m^3/s", 2e6),
        ("2 m/km", "", 2e-3),
    ],
)
def test_conversion(value, unit, expected):
    assert units.to_si(value, unit, "key") == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("unit", "size", "spellings"),
    [
        ("m^2/s", 1, "m2/s|m2 s-1|m2.s-1|m2s-1|m^2 s^{-1}|m^2s^-1|m**2 s**-1|m^2 s^(-1)|m+2 s-1|m²·s⁻¹"),
        ("m^2/s", 1, r"M**2/S|m^2/sec|meter2 second-1|m$^2$ s$^{-1}$|\mathrm{m}^{2}\,\mathrm{s}^{-1}|m*m/s"),
        ("m^2/s", 1, "square metres per second|Meters Squared Per Second|m2_per_s|(m2/s)|m2 / s"),
        ("m^2/s", 1e-4, "centimeter^2/s|CM2/S|1e-4 m2 s-1|10^-4 m2/s|10⁻⁴ m² s⁻¹|x10^{-4} m2/s|1.0E-04 m2/s"),
        ("N/m^2", 1, "Pa|PA|N m-2|Nm-2|N/M^2|newton meter-2|kg/m/s2|kg/(m s2)|kg m^{-1} s^{-2}"),
        ("N/m^2", 0.1, "dyne/centimeter^2|dyn cm-2"),
        ("W/m^2", 1e-3, "mW m-2|mWm-2|milliwatts/m2|mW.m-2"),
        ("m/s", 1, "m s-1|ms-1|M/S|meter second-1"),
        ("1/s^2", 1, "s-2|1/S^2|rad^2/s^2|(rad/s)^2|(1/s)²|/s2|per second squared"),
        ("1/s", 2 * np.pi / 3600, "cph|cycl/h|cycles/hour|cycles per hour|CPH"),
        ("dbar", 1, "db|DBAR|decibars"),
        ("", 1, "1|none|dimensionless|nondimensional"),
    ],
)
def test_units_as_models_spell_them(unit, size, spellings):
    for spelling in spellings.split("|"):
        assert units.factor(spelling, unit) == pytest.approx(size), spelling
        assert units.to_si(f"3 {spelling}", unit, "key") == pytest.approx(3 * size), spelling


@pytest.mark.parametrize("given", ["m2", "m2 s-2", "log10(m2 s-1)", "m2/s/9**9**9", "1", "m" * 500, "m2/(s"])
def test_what_is_not_a_diffusivity_does_not_convert(given):
    assert units.factor(given, "m^2/s") is None


def test_capitals_are_not_guessed_where_they_change_the_size():
    assert units.factor("MW/M^2", "W/m^2") in (None, 1e6)
    assert units.to_si("2 Mm", "m", "length") == 2e6


@pytest.mark.parametrize(("unit", "metres"), [("nm", 1852), ("NM", 1852), ("fm", 1.8288), ("ft", 0.3048)])
def test_a_length_means_the_same_in_a_case_and_in_a_file(unit, metres):
    assert units.to_si(f"30 {unit}", "m", "resolution") == pytest.approx(30 * metres)
    assert length_unit(unit)[1] == metres


def test_pint_quantity():
    import pint

    assert units.to_si(pint.Quantity(2, "km"), "m", "length") == 2000


@pytest.mark.parametrize(
    "value",
    [
        *[
            "3 s",
            "3 kmm",
            "",
            "far",
            "9**9**9",
            "1e999",
            "1 500 m",
            "1 100 m",
            "30 1",
            np.nan,
            True,
            None,
            [1],
        ],
        pytest.param(10**5000, id="5000 digits"),
    ],
)
def test_bad_quantity_names_key_and_cure(value):
    with pytest.raises(InputError, match=r"^length = .*30 km"):
        units.to_si(value, "m", "length")


def test_ranges():
    assert units.non_negative(0, "m", "a") == 0
    assert units.count("4", "layers") == 4
    with pytest.raises(InputError, match="must be positive"):
        units.positive("0 km", "m", "a")
    with pytest.raises(InputError, match="must not be negative"):
        units.non_negative(-1, "m", "a")
    with pytest.raises(InputError, match="whole number"):
        units.count(2.5, "layers")


def test_formatting():
    times = [30, 7200, DAY + 1e-6, 3 * YEAR, 12000 * YEAR]
    assert list(map(units.format_time, times)) == ["30 s", "2 hours", "1 day", "3 years", "12000 years"]
    lengths = [8.123, 999.9, -2500, 1.2e7]
    assert list(map(units.format_length, lengths)) == ["8.12 m", "1000 m", "-2.5 km", "12000 km"]


@pytest.mark.parametrize(
    ("value", "expected"), [(-30, -30), ("-30 deg", -30), ("26.5°", 26.5), ("3 km", 3e3)]
)
def test_a_coordinate_in_degrees_stays_in_degrees(value, expected):
    assert units.coordinate(value, "start") == pytest.approx(expected)
