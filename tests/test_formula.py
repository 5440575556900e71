import functools
import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abyssfem.config.formula import Formula
from abyssfem.errors import InputError

X = np.array([1.0, 2.0, 3.0])
Z = -10 * X


def formula(value, unit="m", variables=("x", "z"), positional=None):
    return Formula(value, key="depth", unit=unit, variables=variables, positional=positional)


@pytest.mark.parametrize(
    ("value", "unit", "expected"),
    [
        (3, "m", 3),
        ("2 km", "m", 2e3),
        ("1e-4/s", "1/s", 1e-4),
        ("2/pi", "", 2 / np.pi),
        ("year/day", "", 365),
    ],
)
def test_constants(value, unit, expected):
    field = formula(value, unit)
    assert field.constant == pytest.approx(expected)
    assert not field.uses
    np.testing.assert_allclose(field(x=X), np.full(3, float(expected)), strict=True)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2000 + 800*cos(2*pi*x/2e6)", 2000 + 800 * np.cos(2 * np.pi * X / 2e6)),
        ("1 + 2*x^2", 1 + 2 * X**2),
        ("-x^2^-1", -np.sqrt(X)),
        ("1/x", 1 / X),
        (" x\n + z", X + Z),
        ("(x > 1) + (x > 2) - (1 < x <= 2)", [0, 0, 2]),
        ("where(x > 1, log(x - 1), 7)", [7, 0, math.log(2)]),
        ("max(x, 2, z) + min(abs(z), 15)", [12, 17, 18]),
        ("erf(x) + arctan2(x, x)", [math.erf(x) + np.pi / 4 for x in X]),
    ],
)
def test_maths(text, expected):
    np.testing.assert_allclose(formula(text)(x=X, z=Z), expected)


def test_result_is_new_and_has_the_shape_of_all_arrays():
    field = formula("x")
    assert (field.uses, field.constant) == ({"x"}, None)
    assert field(x=X, z=np.zeros((2, 1)), t=0).shape == (2, 3)
    assert not np.shares_memory(field(x=X), X)


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ("3 s", 'unit "s" does not convert to m'),
        ("2*h", '"h" is unknown.*x, z, pi'),
        ("1/h", "names allowed are x, z"),
        ("1/y", '"y" cannot be used here.*x, z'),
        ("2 x", r"2\*x"),
        ("2 km + x", "without units"),
        ("x # + 1", "plain maths"),
        ("", "plain maths"),
        ("print(x)", 'function "print" is unknown.*exp'),
        ("exp(x, z)", "takes 1 argument"),
        ("max(x)", "2 or more"),
        ("exp", "is a function"),
        *[(text, "not plain maths") for text in ("np.exp(x)", "x[0]", "'a'", "lambda: 1", "exp(*x)", "True")],
        ("9**9**9", "inf"),
        ("9" * 400, "too large"),
        ("x+" * 3000 + "x", "too long"),
        ("-" * 500 + "x", "too deeply"),
        (None, "not a finite quantity"),
        (lambda a, b, c: a, "cannot be matched"),
        (lambda z, h: z, "cannot be matched"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_refusals(value, message):
    with pytest.raises(InputError, match=f"^depth = .*{message}"):
        formula(value)


@settings(deadline=None)
@given(st.lists(st.sampled_from([*"xz19.e+-*/^(),<= \0é", "exp(", "where(", "max(", " km"])).map("".join))
def test_any_text_gives_numbers_or_an_input_error(text):
    with suppress(InputError):
        assert np.isfinite(formula(text)(x=X, z=Z)).all()


@pytest.mark.parametrize(
    "value", ["1/(x - 2)", "where(0/(x - 2) > 0, 1, 2)", lambda x: 1 / (x - 2), lambda x: 1 / float(x - 2)]
)
def test_bad_values_give_the_place(value):
    with pytest.raises(InputError, match=r"^depth = .* at x = 2"):
        formula(value)(x=X, z=Z)


@pytest.mark.parametrize(
    ("function", "uses", "expected"),
    [
        (lambda x: x, "x", X),
        (lambda z, x, scale=2: scale * z + x, "xz", 2 * Z + X),
        (lambda a: a, "z", Z),
        (lambda a, b: a - b, "xz", Z - X),
        (math.exp, "z", np.exp(Z)),
        (np.exp, "z", np.exp(Z)),
        (lambda x: 1 if x > 1 else 0, "x", [0, 1, 1]),
        (lambda x: 5, "x", [5, 5, 5]),
        (np.vectorize(lambda x: x), "x", X),
        (functools.partial(lambda x, z: x + z, z=1), "x", X + 1),
        (lambda x: np.add(x, 1, out=x), "x", X + 1),
    ],
)
def test_functions(function, uses, expected):
    field, x = formula(function, positional=("z", "x")), X.copy()
    assert field.uses == set(uses)
    np.testing.assert_allclose(field(x=x, z=Z), expected)
    np.testing.assert_array_equal(x, X)


def test_function_that_returns_nothing():
    with pytest.raises(InputError, match="NoneType"):
        formula(lambda x: None)(x=X)


@pytest.mark.parametrize("value", ["2*z", lambda a: 2 * a])
def test_formula_of_a_formula(value):
    inner = Formula(value, key="inner", unit="m", variables=("z",))
    np.testing.assert_allclose(formula(inner)(x=X, z=Z), 2 * Z)
    assert formula(inner).text == inner.text
    with pytest.raises(InputError, match=r'^depth = .*"z" cannot be used'):
        formula(inner, variables=("x",))


def test_text_is_stable_and_tells_functions_apart():
    @dataclass
    class Slope:
        angle: float

        def __call__(self, x):
            return self.angle * x

    def scaled(factor):
        return formula(lambda x: factor * x).text

    assert formula(Slope(0.1)).text == repr(Slope(0.1))
    assert scaled(2) == scaled(2) != scaled(3)
    assert formula(lambda x: x + 1).text == formula(lambda x: x + 1).text != formula(lambda x: x + 2).text
    assert "0x" not in scaled(object()) + formula(Slope(object())).text
