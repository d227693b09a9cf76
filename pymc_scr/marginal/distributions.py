"""The random variables of a population whose animals are integrated out."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob

from pymc_scr._support import Array
from pymc_scr.graph.call_stack import warn_if_counted_as_prior, warn_if_predicting_new_animals
from pymc_scr.graph.derived import DrawWithDerived
from pymc_scr.graph.ops import Callback, Draw, LogDensity, check_observed
from pymc_scr.marginal.likelihood import Marginal


class ScoreRV(Draw):
    """``N_score``, a standard normal whose quantile gives the number of animals with no name.

    Its distribution does not depend on the parameters. It takes them as inputs, and the histories
    take it, only so that PyMC sees when a prediction has changed them. PyMC 6 then warns that it
    froze the score. PyMC 5 draws it again, and `draw` warns.
    """

    def __init__(self, marginal: Marginal) -> None:
        super().__init__("StandardNormal", pt.TensorType("float64", marginal.batch))
        self.ndim_supp = 0

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        warn_if_predicting_new_animals(lambda: self.first_of_call(rng))
        return rng.standard_normal(self.tensor_type.shape)


@_logprob.register(ScoreRV)
def _score_logp(op: ScoreRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    warn_if_counted_as_prior(values[0].name)
    return -(values[0] ** 2 + np.log(2 * np.pi)) / 2


@_support_point.register(ScoreRV)
def _score_support_point(op: ScoreRV, rv: Any, *inputs: Any) -> Any:
    return pt.zeros(op.tensor_type.shape)


class HistoriesRV(DrawWithDerived):
    """Each kept animal's number of detections at each detector."""

    def __init__(self, marginal: Marginal) -> None:
        super().__init__("Histories", pt.TensorType("int64", marginal.observed.shape))
        self.marginal, self.ndim_supp = marginal, 1

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        return self.marginal.draw_histories(self.without_derived(inputs)[1:], rng)


@_logprob.register(HistoriesRV)
def _histories_logp(
    op: HistoriesRV, values: Any, rng: Any, score: Any, *inputs: Any, **kwargs: Any
) -> Any:
    """Return the pointwise log likelihood, which has one term for each kept animal."""
    check_observed(values[0], op.marginal.observed)
    op.check_derived(inputs)
    inputs = op.without_derived(inputs)
    types = [pt.dvector, *(x.type for x in inputs)]
    return LogDensity(op.marginal.log_density, types).apply(*inputs)[0]


def realised_n(marginal: Marginal, score: Any, parameters: list[Any]) -> Any:
    """Return N as a tensor that depends on its score and on the parameters."""
    op = Callback(marginal.realised_n, [pt.TensorType("int64", marginal.batch)])
    return op.apply(score, *parameters)[0]
