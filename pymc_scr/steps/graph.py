"""Read from a model's graph what a step may and may not assume."""

from collections.abc import Iterable
from typing import Any

from pytensor.graph.traversal import ancestors

from pymc_scr._support import listing
from pymc_scr.distributions.latent import DetectionsRV, PopulationRV
from pymc_scr.distributions.population import Population


def parents(model: Any, variables: Iterable[Any]) -> set[Any]:
    """The model's random variables on which some tensors depend directly."""
    random = set(model.basic_RVs)
    return {found for found in ancestors(list(variables), blockers=random) if found in random}


def transform_bounds(model: Any, rv: Any) -> list[Any]:
    bounds = getattr(model.rvs_to_transforms.get(rv), "args_fn", lambda *_: ())(*rv.owner.inputs)
    return [bound for bound in bounds if hasattr(bound, "owner")]


def other_terms(model: Any, population: Population) -> dict[str, set[Any]]:
    """The parents of each term of the model's logp that is not the population's own."""
    terms = {potential.name: parents(model, [potential]) for potential in model.potentials}
    for rv in model.basic_RVs:
        op = rv.owner.op
        if not (isinstance(op, PopulationRV) and op.population is population):
            terms[rv.name] = parents(model, [*rv.owner.inputs, *transform_bounds(model, rv)])
    return terms


def find_detections(model: Any, population: Population, assigned: list[Any]) -> Any:
    """Return a population's observed variable, or refuse a model that the step would get wrong."""
    found = [
        rv
        for rv in model.observed_RVs
        if isinstance(rv.owner.op, DetectionsRV) and rv.owner.op.population is population
    ]
    if len(found) != 1:
        raise ValueError(
            "The model's `detections` is no longer observed, so there is no posterior to sample. "
            "Use pm.sample_prior_predictive."
        )
    latent = found[0].owner.inputs[-len(population.latent) :]
    if fixed := [
        role for role, rv in zip(population.latent, latent, strict=True) if rv not in assigned
    ]:
        raise ValueError(
            f"{listing(population.latent)} are sampled together, so {listing(fixed)} cannot be "
            "fixed, observed or given to another step method."
        )
    return found[0]
