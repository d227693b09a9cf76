"""Class proportions with a Dirichlet prior, which the step can draw exactly given the classes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from pymc.exceptions import NotConstantValueError
from pymc.logprob.transforms import SimplexTransform
from pymc.pytensorf import constant_fold
from pytensor.tensor.random.basic import DirichletRV

from pymc_scr._support import Array
from pymc_scr.latent.population import Population
from pymc_scr.latent.steps.graph import Term, values_in
from pymc_scr.spec.population import proportions_of


@dataclass(frozen=True)
class ConjugateProportions:
    """One mark's proportions, and the concentration of their prior."""

    name: str  # The name of the value variable.
    place: slice  # Their positions among the parameters.
    concentration: Array

    def transformed(self, values: Array) -> Array:
        """Return the value variable, by PyMC's simplex transform of the parameters' `values`."""
        logs = np.log(values[self.place])
        return logs[:-1] - logs.mean()


def find_conjugate_proportions(
    model: Any, population: Population, parameters: list[Any], terms: list[Term]
) -> list[ConjugateProportions]:
    """Find the proportions that are a Dirichlet variable on which nothing else depends."""
    found = []
    feeding = [values_in(model, [x]) for x in model.replace_rvs_by_values(parameters)]
    for entry, rv in zip(population.model_spec.entries, parameters, strict=True):
        plain = entry.key in map(proportions_of, population.spec.marks) and rv in model.free_RVs
        if not (plain and type(rv.owner.op) is DirichletRV and rv.ndim == 1):
            continue
        value, others = model.rvs_to_values[rv], [t.values for t in terms if t.variable is not rv]
        shared = sum(value in used for used in (*feeding, *others)) > 1
        if shared or type(model.rvs_to_transforms[rv]) is not SimplexTransform:
            continue
        try:
            (concentration,) = constant_fold(rv.owner.op.dist_params(rv.owner))
        except NotConstantValueError:
            continue
        if concentration.min() >= 0.5:  # With a smaller one, a draw may round to zero.
            found.append(ConjugateProportions(value.name, entry.place, concentration))
    return found
