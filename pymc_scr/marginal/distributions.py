"""The random variables of a population whose animals are integrated out."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob

from pymc_scr._support import Array, warn
from pymc_scr.graph.callers import called_by
from pymc_scr.graph.derived import DrawWithDerived
from pymc_scr.graph.ops import Callback, Draw, LogDensity, check_observed
from pymc_scr.marginal.likelihood import Marginal


class ScoreRV(Draw):
    """The standard normal score of the number of animals missed.

    It takes the parameters, and the histories take it, only so that PyMC sees when a prediction
    has changed them. PyMC 6 then warns that it froze the score, and PyMC 5 draws it again.
    """

    def __init__(self, marginal: Marginal) -> None:
        super().__init__("StandardNormal", pt.TensorType("float64", marginal.batch))
        self.ndim_supp = 0

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        if called_by(pm.sample_posterior_predictive) and self.first_of_call(rng):
            warn(
                "N and detections keep the animals that this survey saw, whatever the parameters "
                "are changed to, so they predict no other population. Look at expected_N, or use "
                "scr.predict_density or scr.simulate."
            )
        return rng.standard_normal(self.kind.shape)


@_logprob.register(ScoreRV)
def _score_logp(op: ScoreRV, values: Any, *inputs: Any, **kwargs: Any) -> Any:
    if called_by(pm.stats.compute_log_prior):
        return pt.zeros_like(values[0])  # it is no prior, and a sensitivity analysis must leave it
    return -(values[0] ** 2 + np.log(2 * np.pi)) / 2


@_support_point.register(ScoreRV)
def _score_support_point(op: ScoreRV, rv: Any, *inputs: Any) -> Any:
    return pt.zeros(op.kind.shape)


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
    check_observed(values[0], op.marginal.observed)
    op.check_derived(inputs)
    inputs = op.without_derived(inputs)
    types = [pt.dvector, *(x.type for x in inputs)]
    return LogDensity(op.marginal.log_density, types).apply(*inputs)[0]


def realised_n(marginal: Marginal, score: Any, parameters: list[Any]) -> Any:
    op = Callback(marginal.realised_n, [pt.TensorType("int64", marginal.batch)])
    return op.apply(score, *parameters)[0]
