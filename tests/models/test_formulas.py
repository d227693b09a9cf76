"""Formulas as R users write them."""

import numpy as np
import pytest

import pymc_scr as scr
from tests.helpers import grid, table
from tests.models.test_parameters import value

ROWS = table("individual detector occasion; a d0 1; a d1 2; b d2 4")
X = np.array([1.0, 2.0, 4.0, 3.0])


def columns(text, **covariates):
    """The names of a formula's terms after the intercept, and the first one's values."""
    survey = scr.Survey(ROWS, grid(2, **covariates), "count")
    model = scr.scr_model(survey, scr.StateSpace.rectangle(survey, 2), lam0=text)
    terms = model.coords["lam0_term"][1:]
    point = {"lam0_standardised": np.eye(len(terms))[0]}
    level, slope, *_ = value(model, "lam0_coefficients", **point)
    return list(terms), (np.log(value(model, "lam0", **point)) - level) / slope


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("~ I(occasion^2)", [1, 4, 9, 16]),
        ("~ I(2 * occasion^2 + 1)", [3, 9, 19, 33]),
        ("~ {(occasion - 1)^2}", [0, 1, 4, 9]),
        ("~ np.log(occasion^2)", np.log([1, 4, 9, 16])),
    ],
)
def test_a_caret_is_a_power(text, expected):
    np.testing.assert_allclose(columns(text)[1], expected, atol=1e-9)


def test_a_caret_outside_a_call_crosses_terms_as_in_r():
    assert columns("~ (a + b)^2", a=X, b=X[::-1] ** 2)[0] == ["a", "b", "a:b"]
    with pytest.warns(scr.SCRWarning, match=r"Write I\(x\^2\)"):
        assert columns("~ a + a^2", a=X)[0] == ["a"]


@pytest.mark.parametrize("name", ["dist.road", "Treatment", "cc", "C", "I", "np", "class", "höhe"])
def test_any_name_works_bare(name):
    terms, values = columns(f"~ {name}", **{name: X})
    assert terms == [name]
    np.testing.assert_allclose(values, X)
    np.testing.assert_allclose(columns(f"~ I({name}^2)", **{name: X})[1], X**2)


@pytest.mark.parametrize("name", ["dist road", "2020", "a+b", "cover (%)", "it's", "a^b"])
def test_any_name_works_quoted(name):
    assert columns(f"~ `{name}`", **{name: X})[0] == [name]
    np.testing.assert_allclose(columns(f'~ Q("{name}")', **{name: X})[1], X)
    terms, values = columns(f"~ center(`{name}`)", **{name: X})
    assert terms == [f"center(`{name}`)"]
    np.testing.assert_allclose(values, X - 2.5)


def test_contrasts_keywords_and_methods_are_no_columns():
    bait = list("abab")
    assert len(columns("~ C(bait, contr.treatment('b')) + poly(x, degree=1)", bait=bait)[0]) == 2
    np.testing.assert_allclose(columns("~ a.clip(2, 3)", a=X)[1], [2, 2, 3, 3])
