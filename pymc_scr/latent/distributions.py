"""The random variables of a latent population.

The kernels compute the joint density of the animals and the data in one piece. That is the log
density of ``detections``, and the log density of each latent variable is zero.
"""

from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob

from pymc_scr._support import Array, warn
from pymc_scr.graph.call_stack import refuse_other_samplers, refuse_pointwise_likelihood
from pymc_scr.graph.derived import DrawWithDerived
from pymc_scr.graph.ops import Callback, LogDensity, check_observed
from pymc_scr.latent.population import Population
from pymc_scr.spec.population import proportions_of

# The names under which PyMC prints the variables' distributions.
_TITLES = {"z": "Alive", "s": "Centres", "classes": "Classes", "identity": "Owners"}


class PopulationRV(DrawWithDerived):
    """One of a population's variables. `role` says which, and `parents` names its inputs."""

    def __init__(self, population: Population, role: str, type_: Any, parents: list[str]) -> None:
        super().__init__(_TITLES.get(role, "Detections"), type_)
        self.population, self.role, self.parents = population, role, parents

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        given = dict(zip(self.parents, self.without_derived(inputs), strict=True))
        return self.population.draw(self.role, given, rng)


class LatentRV(PopulationRV):
    """``z``, ``s``, ``classes`` or ``identity``, which only our step methods can sample."""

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
    # Parameters that vary by class may rule a class out, so the starting classes depend on them.
    by_class = [
        entry.key
        for entry in population.model_spec.entries
        if entry.name not in spec.dims and spec.marks.keys() & entry.block.dims[entry.name]
    ]
    parents = {
        "z": [spec.abundance],
        "s": [spec.abundance, "z"],
        "classes": [*map(proportions_of, spec.marks), *by_class],
        "identity": ["z", "s"],
    }[role]
    op = LatentRV(population, role, pt.TensorType(*population.latent[role]), parents)
    return op.dist(*(known[name] for name in parents))


def detections_variable(
    population: Population, known: dict[str, Any], derived: dict[str, Any]
) -> Any:
    """Make ``detections``, from the parameters and latent variables, and the derived quantities."""
    parents = [*(entry.key for entry in population.model_spec.entries), *population.latent]
    tensor_type = pt.TensorType("int64", population.observed.shape)
    op = DetectionsRV(population, "detections", tensor_type, parents)
    return op.dist_with_derived(derived, *(known[name] for name in parents))


def n_detected(population: Population, identity: Any) -> Any:
    """Return the number of detected animals as a tensor that depends on ``identity``."""
    op = Callback(population.count_detected, [pt.TensorType("int64", population.batch)])
    return op.apply(identity)[0]


@_logprob.register(LatentRV)
def _latent_logp(op: LatentRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    refuse_other_samplers(op.population.spec.factory)
    return pt.zeros(())


@_logprob.register(DetectionsRV)
def _joint_logp(op: DetectionsRV, values: Any, rng: Any, *inputs: Any, **kwargs: Any) -> Any:
    """Return the joint log density of the latent animals and the data, as one number."""
    population = op.population
    refuse_other_samplers(population.spec.factory)
    refuse_pointwise_likelihood(population.spec.factory)
    check_observed(values[0], population.observed)
    op.check_derived(inputs)
    inputs = op.without_derived(inputs)
    types = [pt.dscalar, *(x.type for x in inputs[: len(population.model_spec.entries)])]
    return LogDensity(population.log_density, types).apply(*inputs)[0]


@_support_point.register(LatentRV)
def _latent_support_point(op: LatentRV, rv: Any, rng: Any, *inputs: Any) -> Any:
    """Return a latent variable's starting value. Centres and classes depend on the parameters."""
    population = op.population
    if op.role in ("s", "classes"):
        keys = [key for key in op.parents if key != "z"]
        function = partial(population.support_point, op.role, keys)
        return Callback(function, [rv.type]).apply(*inputs[: len(keys)])[0]
    values = dict(zip(population.latent, population.from_slots(population.support), strict=True))
    return pt.constant(values[op.role])
