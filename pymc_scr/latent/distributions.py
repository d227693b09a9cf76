"""The random variables of a latent population.

The joint density of population and data is one fused computation, which ``detections`` carries.
The latent variables add nothing further to the model's logp.
"""

from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob

from pymc_scr._support import Array, warn
from pymc_scr.graph.callers import called_by, called_from
from pymc_scr.graph.derived import DrawWithDerived
from pymc_scr.graph.ops import Callback, LogDensity, check_observed
from pymc_scr.latent.population import Population
from pymc_scr.spec.population import proportions_of

_TITLES = {"z": "Alive", "s": "Centres", "classes": "Classes", "identity": "Owners"}
_UNFIT = {
    "pymc_extras.inference": "An approximation such as Laplace's or Pathfinder",
    "pymc.smc": "pm.sample_smc",
    "pymc.variational": "Variational inference",
    pm.find_MAP.__module__: "pm.find_MAP",
}


class PopulationRV(DrawWithDerived):
    """One of a population's variables. `parents` names its inputs."""

    def __init__(self, population: Population, role: str, kind: Any, parents: list[str]) -> None:
        super().__init__(_TITLES.get(role, "Detections"), kind)
        self.population, self.role, self.parents = population, role, parents

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        given = dict(zip(self.parents, self.without_derived(inputs), strict=True))
        return self.population.draw(self.role, given, rng)


class LatentRV(PopulationRV):
    """``z``, ``s``, ``classes`` or ``identity``: what our step methods claim."""

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        drawn, spec = super().draw(rng, *inputs), self.population.spec
        full = self.role == "z" and spec.abundance == "density" and drawn.all(axis=-1).any()
        if full and self.first_of_call(rng):
            warn(
                f"Some prior draws have more animals than M={spec.M}, and were cut to M. To see "
                "the prior's whole range of N, raise M or look at expected_N."
            )
        return drawn


class DetectionsRV(PopulationRV):
    """The number of detections at each detector."""


def latent_variable(population: Population, role: str, known: dict[str, Any]) -> Any:
    """Make a latent variable, from the parameters and the latent variables `known` so far."""
    spec = population.spec
    limiting = [  # for the support point, as they may rule a class out
        entry.key
        for entry in population.model_spec.entries
        if entry.name not in spec.dims and spec.marks.keys() & entry.block.dims[entry.name]
    ]
    parents = {
        "z": [spec.abundance],
        "s": [spec.abundance, "z"],
        "classes": [*map(proportions_of, spec.marks), *limiting],
        "identity": ["z", "s"],
    }[role]
    op = LatentRV(population, role, pt.TensorType(*population.latent[role]), parents)
    return op.dist(*(known[name] for name in parents))


def detections_variable(
    population: Population, known: dict[str, Any], derived: dict[str, Any]
) -> Any:
    parents = [*(entry.key for entry in population.model_spec.entries), *population.latent]
    kind = pt.TensorType("int64", population.observed.shape)
    op = DetectionsRV(population, "detections", kind, parents)
    return op.dist_with_derived(derived, *(known[name] for name in parents))


def n_detected(population: Population, identity: Any) -> Any:
    op = Callback(population.count_detected, [pt.TensorType("int64", population.batch)])
    return op.apply(identity)[0]


def _refuse_other_samplers(population: Population) -> None:
    for package, title in _UNFIT.items():
        if called_from(package):
            raise NotImplementedError(
                f"{title} cannot move the latent animals of {population.spec.factory}, and would "
                "leave N at its starting value. Use pm.sample, or scr_model(method='marginal') if "
                "identities are known."
            )


@_logprob.register(LatentRV)
def _latent_logp(op: LatentRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    _refuse_other_samplers(op.population)
    return pt.zeros(())


@_logprob.register(DetectionsRV)
def _joint_logp(op: DetectionsRV, values: Any, rng: Any, *inputs: Any, **kwargs: Any) -> Any:
    population = op.population
    factory = population.spec.factory
    _refuse_other_samplers(population)
    if called_by(pm.stats.compute_log_likelihood):
        refusal = (
            f"{factory} has no pointwise likelihood here: given the latent animals and their "
            "identities, no observation can be left out, so LOO and WAIC would mislead. Check the "
            "model with scr.goodness_of_fit. Where identities are known, "
            "scr_model(method='marginal') supports az.loo and az.compare."
        )
        if not called_by(pm.sample):
            raise NotImplementedError(refusal)
        warn(f"The log likelihood is NaN. {refusal}")  # raising now would lose the user's draws
        return pt.full(population.observed.shape, np.nan)
    check_observed(values[0], population.observed)
    op.check_derived(inputs)
    inputs = op.without_derived(inputs)
    types = [pt.dscalar, *(x.type for x in inputs[: len(population.model_spec.entries)])]
    return LogDensity(population.log_density, types).apply(*inputs)[0]


@_support_point.register(LatentRV)
def _latent_support_point(op: LatentRV, rv: Any, rng: Any, *inputs: Any) -> Any:
    population = op.population
    if op.role in ("s", "classes"):
        keys = [key for key in op.parents if key != "z"]
        function = partial(population.support_point, op.role, keys)
        return Callback(function, [rv.type]).apply(*inputs[: len(keys)])[0]
    values = dict(zip(population.latent, population.from_slots(population.support), strict=True))
    return pt.constant(values[op.role])
