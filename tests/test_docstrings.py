"""The help that users read: numpydoc's validator on every public function, class and method."""

import inspect

import pytest
from numpydoc.validate import validate

import pymc_scr as scr
from pymc_scr._docstrings import shared_arguments
from tests.promises.interface import describe

# A summary starts on the line of the quotes, as in PEP 257. These sections are optional.
WAIVED = {"GL01", "GL02", "GL03", "ES01", "SA01", "EX01"}
FACTORIES = [name for name in scr.__all__ if name.endswith("_model")]
MAIN_RESULTS = [
    "abundance",
    "activity_centres",
    "density_surface",
    "goodness_of_fit",
    "predict_density",
    "priors",
    "same_animal",
    "summary",
    "who_is_who",
]


def is_documented(path):
    """Functions, classes, methods and properties are. A constructor goes by its class's."""
    value = scr
    for name in path.split(".")[1:]:
        value = getattr(value, name, None)
    kinds = (inspect.isfunction, inspect.ismethod, inspect.isclass)
    return not path.endswith("__init__") and (
        any(is_kind(value) for is_kind in kinds) or isinstance(value, property)
    )


@pytest.mark.parametrize("path", list(filter(is_documented, describe())))
def test_a_public_docstring_meets_the_standard(path):
    assert [error for error in validate(path)["errors"] if error[0] not in WAIVED] == []


@pytest.mark.parametrize("name", [*FACTORIES, "population", *MAIN_RESULTS])
def test_factories_and_main_results_have_an_example_that_runs(name):
    """The manual's doctests run them."""
    text = getattr(scr, name).__doc__
    assert ">>>" in text and "+SKIP" not in text


@pytest.mark.parametrize("name", FACTORIES)
def test_factories_have_their_equations_and_reference(name):
    text = getattr(scr, name).__doc__
    assert ".. math::" in text and "References\n" in text


def test_shared_arguments_are_filled_in_order_and_give_way_to_a_functions_own():
    @shared_arguments(
        "a : int\n    Shared a.\nb : int\n    Shared b.\nunused : int\n    Not taken."
    )
    def function(b, c, d, a):
        """Do it.

        Parameters
        ----------
        c, d : str
            Own c and d.
        a : str
            Own a.

        Returns
        -------
        int
        """

    own = "c, d : str\n    Own c and d.\na : str\n    Own a."
    assert f"-----\nb : int\n    Shared b.\n{own}\n\nReturns\n" in function.__doc__
    assert "unused" not in function.__doc__
