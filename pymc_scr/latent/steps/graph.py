"""Read from a model's graph what a step may and may not assume."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from pytensor.graph.traversal import ancestors

from pymc_scr._support import listing
from pymc_scr.latent.distributions import DetectionsRV, PopulationRV
from pymc_scr.latent.population import Population


def parents(model: Any, variables: Iterable[Any]) -> set[Any]:
    """Return the model's random variables on which some tensors depend directly."""
    random = set(model.basic_RVs)
    return {found for found in ancestors(list(variables), blockers=random) if found in random}


def values_in(model: Any, tensors: Iterable[Any]) -> set[Any]:
    """Return the value variables, which samplers move, on which some tensors of the logp depend.

    These can be more than the random variables' `parents`. With its value held, a variable still
    moves with the bounds of its transform, and so does all that is computed from it.
    """
    return set(model.value_vars).intersection(ancestors(list(tensors)))


class Term(NamedTuple):
    """One term of the model's logp."""

    variable: Any  # A random variable or a potential.
    logp: Any
    values: set[Any]  # The value variables on which its logp depends.


def belongs_to(rv: Any, population: Population) -> bool:
    """Whether a random variable is one of a population's latent variables, or its detections."""
    return isinstance(rv.owner.op, PopulationRV) and rv.owner.op.population is population


def other_terms(model: Any, population: Population) -> list[Term]:
    """Return each term of the model's logp that is not the population's own."""
    others = [rv for rv in model.basic_RVs if not belongs_to(rv, population)] + model.potentials
    logps = model.logp(others, sum=False) if others else []
    return [Term(one, x, values_in(model, [x])) for one, x in zip(others, logps, strict=True)]


def find_detections(model: Any, population: Population, assigned: list[Any]) -> Any:
    """Return a population's observed variable, or refuse a model that the step would get wrong."""
    observed = (rv for rv in model.observed_RVs if isinstance(rv.owner.op, DetectionsRV))
    found = [rv for rv in observed if belongs_to(rv, population)]
    if len(found) != 1:
        raise ValueError(
            "The model's `detections` is no longer observed, so there is no posterior to sample. "
            "Use pm.sample_prior_predictive."
        )
    node = found[0].owner
    latent = node.op.without_derived(node.inputs)[-len(population.latent) :]
    fixed = [role for role, rv in zip(population.latent, latent, strict=True) if rv not in assigned]
    if fixed:
        raise ValueError(
            f"{listing(population.latent)} are sampled together, so {listing(fixed)} cannot be "
            "fixed, observed or given to another step method."
        )
    return found[0]
