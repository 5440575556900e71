import numpy as np
import pytest

from abyssfem import units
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


def test_pint_quantity():
    import pint

    assert units.to_si(pint.Quantity(2, "km"), "m", "length") == 2000


@pytest.mark.parametrize("value", ["3 s", "3 kmm", "", "far", "9**9**9", "1e999", np.nan, True, None, [1]])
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
