"""Add a described source's own variables to the model."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from pymc_scr.build.description import Description
from pymc_scr.build.marks import MarkRegistry
from pymc_scr.build.pairs import add_pairs
from pymc_scr.build.parameters import is_exchangeable
from pymc_scr.build.readings import add_evidence, add_misreading
from pymc_scr.build.scope import Scope


class Source(NamedTuple):
    """A source in a population: what its factory said, and where its variables go."""

    description: Description
    scope: Scope


def open_source(model: Any, description: Description, registry: MarkRegistry, name: str) -> Source:
    """Note a source's marks, and add those of its variables that need no other source."""
    scope = Scope(model, description.spec, registry, description.spec.tables)
    scope.update(name=scope.naming.name)
    registry.read(name, scope.tables)
    with model:
        add_evidence(scope, registry.declare(description.marks))
        if "pairs" in description.parameters:
            add_pairs(scope, description.parameters["pairs"])
    for constant, value in description.constants.items():
        scope.data(constant, value)
    registry.sources.append(scope.spec)
    return Source(description, scope)


def add_parameters(sources: Sequence[Source], joint: bool) -> None:
    """Add the parameters that had to wait for the population's classes."""
    waiting = [
        (source, name)
        for source in sources
        for name in (*source.description.parameters, "misread")
        if name != "pairs"
    ]
    for (description, scope), name in sorted(waiting, key=lambda pair: _turn(*pair)):
        try:
            with scope.model:
                if name == "misread":
                    add_misreading(scope, description.misread)
                else:
                    description.add_parameter(scope, name)
        except (ValueError, TypeError) as error:
            if joint:
                error.add_note(f"This is in the survey {scope.naming.name!r}.")
            raise


def _turn(source: Source, name: str) -> tuple[Any, ...]:
    """The sort key for adding parameters.

    The first parameter that varies by a mixture's classes is put in order, to prevent label
    switching. Values of the user's own come first, as they may already say which class is which.
    Then comes sigma, and then the rest, each from the largest survey down.
    """
    if not is_exchangeable(source.description.parameters.get(name)):
        return (0,)
    return 1 if name == "sigma" else 2, -len(source.scope.spec.records), source.scope.prefix
