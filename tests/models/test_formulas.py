"""Formulas as R users write them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_scr as scr
from pymc_scr.latent.moves.chain import DENSITY, RATE, WALK
from tests.helpers import grid, quiet, table, uncompiled
from tests.latent.test_directions import roles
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


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("~ sqrt(a)", np.sqrt(X)),
        ("~ log(a, 10)", np.log10(X)),
        ("~ I((a - mean(a)) / sd(a))", (X - 2.5) / X.std(ddof=1)),
        ("~ ifelse(a > 2, a, 0)", [0, 0, 4, 3]),
        ("~ pmin(a, 3)", [1, 2, 3, 3]),
        ("~ scale(a, scale=FALSE)", X - 2.5),
        ("~ poly(a, 2, raw=TRUE)", X),
        ("~ I(a %% 2)", [1, 0, 0, 1]),
        ("~ I((a > 1) + (a > 2))", [0, 1, 2, 2]),
        ("~ I((a < 2) | (a > 3))", [1, 0, 1, 0]),
        ("~ I(occasion^-1)", [1, 1 / 2, 1 / 3, 1 / 4]),
        ("~ I(np.array([5, 7, 6, 9])[occasion - 1])", [5, 7, 6, 9]),
    ],
)
def test_functions_have_their_values_in_r(text, expected):
    np.testing.assert_allclose(columns(text, a=X)[1], expected, atol=1e-9)


@pytest.mark.parametrize("dtype", ["int16", "Int32", "uint16", "int64", "float32"])
def test_columns_are_computed_in_doubles(dtype):
    found = columns("~ I((a - 2000)^6)", a=pd.array(X * 1000, dtype))[1]
    np.testing.assert_allclose(found / 1e18, (X - 2) ** 6, atol=1e-9)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("~ bait", ["bait[T.fish]"]),
        ("~ C(bait)", ["C(bait)[T.fish]"]),
        ("~ relevel(bait, ref='fish')", ["relevel(bait, ref='fish')[T.none]"]),
        ("~ C(code)", ["C(code)[T.20]"]),
        ("~ code.astype('category')", ["code.astype('category')[T.20]"]),
        ("~ as.factor(code)", ["as.factor(code)[T.20]"]),
        ("~ factor(code, levels=c(20, 9, 5))", ["factor(code, levels=c(20, 9, 5))[T.5]"]),
        ("~ relevel(factor(code), '20')", ["relevel(factor(code), '20')[T.5]"]),
    ],
)
def test_a_factor_keeps_its_order_and_drops_unused_levels(text, expected):
    bait = pd.Categorical(["fish", "none"] * 2, ["none", "meat", "fish"])
    assert columns(text, bait=bait, code=[5, 20, 20, 5])[0] == expected


def test_a_factor_of_the_usage_keeps_its_order():
    usage = pd.DataFrame({"detector": np.repeat([f"d{j}" for j in range(4)], 4)})
    sky = pd.Categorical(["rain", "sun"] * 8, ["sun", "snow", "rain"])
    usage = usage.assign(occasion=[1, 2, 3, 4] * 4, effort=1, sky=sky)
    survey = scr.Survey(ROWS, grid(2), "count", usage=usage)
    model = scr.scr_model(survey, scr.StateSpace.rectangle(survey, 2), lam0="~ sky")
    assert model.coords["lam0_term"] == ("Intercept", "sky[T.rain]")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("g0 ~ a", "as in lam0='~ a'"),
        ("~ b", "behaviour='global'"),
        ("~ bk", "behaviour='local'"),
        ("~ B", "not offered"),
        ("~ t", r"C\(occasion\)"),
        ("~ T", "write occasion"),
        ("~ Session", "write session_index"),
        ("~ x + x2", r"I\(x\^2\)"),
        ("~ xy", "x:y"),
        ("~ s(a, k=3)", r"cr\(x, df=3"),
        ("~ splines::ns(a, 3)", r"cr\(x, df=3"),
        ("~ offset(log(a))", "`effort`"),
        ("~ as.numeric(a)", "no conversion"),
        ("~ .", "name each column"),
        ("~ day", "dates and times must be made numbers"),
        ("~ cube(a)", r"no function cube\(\)"),
        ("~ depth.mean()", "no column 'depth'"),
        ("~ a.mean()", "a value for each row"),
        ("~ log(a - 1)", r"log\(a - 1\) is not finite at \{'a': 1.0\}"),
        ("~ I(a > 1 & a < 4)", "needs brackets"),
        ("~ C(a, levels=[1, 2, 3])", "4.0 is not among the classes"),
    ],
)
def test_what_cannot_be_used_gets_our_spelling(text, message):
    survey = scr.Survey(
        ROWS.assign(session="a"), grid(2, a=X, day=pd.to_datetime(X, unit="D")), "count"
    )
    with pytest.raises(ValueError, match=message):
        scr.scr_model(survey, scr.StateSpace.rectangle(survey, 2), lam0=text)


def test_intervening_on_the_coefficients_changes_the_likelihood():
    survey = scr.Survey(ROWS, grid(2, a=X), "count")
    space, fixed = scr.StateSpace.rectangle(survey, 2), {"sigma": 0.6, "density": 0.5}
    model = scr.scr_model(survey, space, lam0="~ a", **fixed)
    model = pm.do(model, {"lam0_coefficients": np.array([-1.0, 0.3])})
    lam0 = scr.varying(np.exp(-1 + 0.3 * X), by="detector")
    found, expected = (
        one.compile_logp(one.observed_RVs, **uncompiled())(one.initial_point())
        for one in (model, scr.scr_model(survey, space, lam0=lam0, **fixed))
    )
    assert found == pytest.approx(expected, abs=1e-10)


def test_large_coordinates_cost_no_digits_and_no_knobs():
    rows, found = ROWS.assign(individual=None), []
    for shift in (0, 5e6):
        survey = scr.Survey(rows, grid(2, a=X + shift).eval(f"y = y + {shift}"), "count")
        space = scr.StateSpace.rectangle(survey, 2, spacing=0.5)
        model = scr.spatial_count_model(survey, space, density="~ y", lam0="~ a")
        point = {f"{name}_standardised": np.array([0.7]) for name in ("density", "lam0")}
        found.append(
            np.r_[tuple(value(model, one, **point) for one in ("density_surface", "lam0"))]
        )
    np.testing.assert_allclose(*found, rtol=1e-8)
    assert roles(model)[:3] == [DENSITY, RATE, WALK]


def test_an_effects_sd_is_shared_only_if_the_user_made_it():
    survey = scr.Survey(ROWS, grid(2), "count")
    space, effect = scr.StateSpace.rectangle(survey, 2), {"lam0": "~ (1 | individual)"}

    def sds(model):
        return sorted(rv.name for rv in model.free_RVs if rv.name.endswith("_sd"))

    for own in (False, True):
        with pm.Model() as joint, scr.population(space) as animals:
            if own:
                pm.Exponential("lam0_individual_sd", 1)
            scr.scr_model(survey, animals, **effect)
            scr.scr_model(survey, animals, **effect, name="two")
        assert sds(joint) == ["lam0_individual_sd", "two::lam0_individual_sd"][: 2 - own]
    with pm.Model() as apart, quiet():
        scr.scr_model(survey, space, **effect)
        scr.scr_model(survey, space, **effect, name="two")
    assert sds(apart) == ["lam0_individual_sd", "two::lam0_individual_sd"]


def by_session(text, *columns):
    """A model of surveys, each of which gives some sessions' rain."""
    surveys = [
        scr.Survey(
            pd.concat([ROWS.assign(session=one) for one in rain], ignore_index=True),
            pd.concat([grid(2).assign(session=one, rain=rain[one]) for one in rain]),
            "count",
        )
        for rain in columns
    ]
    with scr.population(scr.StateSpace.rectangle(surveys[0], 2), density=text) as animals:
        for at, survey in enumerate(surveys):
            scr.scr_model(survey, animals, name=f"survey{at}")
    return animals.model


@pytest.mark.parametrize("order", [1, -1])
def test_any_survey_may_describe_its_sessions(order):
    model = by_session("~ rain", *[{"a": 1.0, "c": 4.0}, {"b": 2.0, "c": 4.0}][::order])
    model = pm.do(model, {"density_coefficients": np.array([-1.0, 0.5])})
    np.testing.assert_allclose(value(model, "density"), np.exp(-1 + 0.5 * np.array([1, 2, 4])))
    with pytest.raises(ValueError, match=r"session 'b' the surveys give 'rain' as 2.0, 3.0"):
        by_session("~ rain", *[{"a": 1.0, "b": 2.0}, {"b": 3.0}][::order])
    with pytest.raises(ValueError, match="no survey gives 'rain' for session 'b'"):
        by_session("~ rain", *[{"a": 1.0}, {"b": np.nan}][::order])
