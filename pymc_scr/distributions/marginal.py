"""Known histories with centres and undetected animals integrated out."""

import threading
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import shapely
from pymc.distributions.distribution import _support_point
from pymc.logprob.abstract import _logprob
from scipy import special

from pymc_scr import process
from pymc_scr._support import Array, warn
from pymc_scr.distributions.callers import called_by
from pymc_scr.distributions.ops import Callback, Draw, LogDensity, check_observed
from pymc_scr.encoding.design import encode_design
from pymc_scr.encoding.grouping import Grouping
from pymc_scr.encoding.tiles import encode_tiles, new_integral
from pymc_scr.kernels.marginal import TILE, Integral, integrate
from pymc_scr.spec import Spec


class Marginal:
    """The marginal likelihood of a survey. Its methods take the parameters in the spec's order."""

    def __init__(self, spec: Spec, grouping: Grouping) -> None:
        self.spec, self.encoded = spec, encode_design(spec, grouping)
        self.tiles = encode_tiles(spec, self.encoded)
        self.n_kept = np.diff(self.encoded.design.fragments.start)
        self.batch = (len(self.n_kept),) if len(self.n_kept) > 1 else ()
        self._memory: dict[int, Integral] = {}  # by thread: nutpie runs its chains as threads
        j, size = spec.survey._records["j"].to_numpy(), len(spec.coords["detector"])
        self.observed = np.array(
            [
                np.bincount(spec.detector_positions[f.g][j[f.rows]], minlength=size)
                for f in self.encoded.fragments
            ]
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_memory": {}}

    def _load(self, parameters: tuple[Array, ...]) -> Integral:
        thread = threading.get_ident()
        if thread not in self._memory:
            self._memory[thread] = new_integral(self.spec, self.encoded, self.tiles)
        integral = self._memory[thread]
        for place, value in zip(self.spec.slices.values(), parameters, strict=True):
            integral.parameters.values[place] = value.ravel()
        return integral

    def log_density(self, *parameters: Array) -> list[Array]:
        """Each animal's log likelihood, and the gradient of their sum by parameter.

        Each carries an equal share of minus the expected number of animals kept. So the terms add
        up to the whole likelihood, n included, and LOO compares models of density fairly.
        """
        integral, n = self._load(parameters), len(self.observed)
        if integrate(integral, True):
            pointwise = (
                integral.log_histories + self.encoded.log_constants - integral.kept.sum() / n
            )
        else:
            pointwise = np.full(n, -np.inf)
        gradient, places = integral.parameters.gradient.copy(), self.spec.slices.values()
        return [
            pointwise,
            *(gradient[at].reshape(x.shape) for at, x in zip(places, parameters, strict=True)),
        ]

    def realised_n(self, score: Array, *parameters: Array) -> list[Array]:
        """The animals kept, plus the Poisson quantile of those missed at a normal score."""
        mean = self.expected_missed(*parameters)
        missed = poisson_quantile(
            special.ndtr(np.clip(score.ravel(), -8, 8)), np.minimum(mean, 1e12)
        )
        return [(self.n_kept + missed).astype(np.int64).reshape(self.batch)]

    def expected_missed(self, *parameters: Array) -> Array:
        """By session: the expected number of animals with too few detections to be kept."""
        integral = self._load(parameters)
        return integral.missed.copy() if integrate(integral, False) else np.zeros(len(self.n_kept))

    def draw_centres(self, parameters: tuple[Array, ...], rng: np.random.Generator) -> list[Array]:
        """By session: the centres of the animals kept, and then of all others, given the data."""
        integral, tiles, starts = (
            self._load(parameters),
            self.tiles,
            self.encoded.design.fragments.start,
        )
        integral.surface = np.zeros((len(self.observed), np.diff(tiles.start).max() * TILE))
        integral.missed_surface = np.zeros(tiles.x.shape)
        integrate(integral, True)
        drawn = []
        for g, space in enumerate(self.spec.spaces):
            own = slice(tiles.start[g], tiles.start[g + 1])
            cumulative = integral.surface[starts[g] : starts[g + 1]].cumsum(axis=1)
            kept = (cumulative < rng.random((len(cumulative), 1)) * cumulative[:, -1:]).sum(axis=1)
            counts = rng.poisson(integral.missed_surface[own].ravel())
            nodes = np.concatenate([kept, np.repeat(np.arange(len(counts)), counts)])
            xy = np.column_stack([tiles.x[own].ravel()[nodes], tiles.y[own].ravel()[nodes]])
            spread = xy + (rng.random(xy.shape) - 0.5) * np.sqrt(
                tiles.area[own].ravel()[nodes, None]
            )
            drawn.append(
                np.where(shapely.contains_xy(space.geometry, *spread.T)[:, None], spread, xy)
            )
        integral.surface = integral.missed_surface = np.zeros((0, 0))
        return drawn

    def draw_histories(self, parameters: tuple[Array, ...], rng: np.random.Generator) -> Array:
        """New histories of as many animals as were kept, as counts by detector."""
        spec, drawn = self.spec, []
        values = spec.flatten(dict(zip(spec.dims, parameters, strict=True)))
        for g, wanted in enumerate(self.n_kept):
            batch = 4 * wanted
            while wanted > 0:
                animals = process.draw_animals(spec, values, g, rng, batch)
                rows = process.draw_detections(spec, values, g, animals, rng)
                counts = np.zeros((batch, self.observed.shape[1]), int)
                np.add.at(counts, (rows["animal"], spec.detector_positions[g][rows["j"]]), 1)
                drawn.append(counts[counts.sum(axis=1) >= spec.min_detections][:wanted])
                wanted -= len(drawn[-1])
                if batch * counts.shape[1] > 5_000_000 and not len(drawn[-1]):
                    # Next to no animal would be detected, as under a vague prior: rows of zeros.
                    drawn.append(counts[:wanted] * 0)
                    break
                batch *= 2 if batch * counts.shape[1] <= 5_000_000 else 1
        return np.concatenate(drawn)


def poisson_quantile(chance: Array, mean: Array) -> Array:
    """The least count whose Poisson distribution function reaches `chance`."""
    above = np.ceil(np.nan_to_num(special.pdtrik(chance, mean)))
    below = np.maximum(above - 1, 0)
    return np.where(special.pdtr(below, mean) >= chance, below, above)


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
    if called_by(
        pm.stats.compute_log_prior
    ):  # it is no prior, and a sensitivity analysis must leave it
        return pt.zeros_like(values[0])
    return -(values[0] ** 2 + np.log(2 * np.pi)) / 2


@_support_point.register(ScoreRV)
def _score_support_point(op: ScoreRV, rv: Any, *inputs: Any) -> Any:
    return pt.zeros(op.kind.shape)


class HistoriesRV(Draw):
    """Each kept animal's number of detections at each detector."""

    def __init__(self, marginal: Marginal) -> None:
        super().__init__("Histories", pt.TensorType("int64", marginal.observed.shape))
        self.marginal, self.ndim_supp = marginal, 1

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        return self.marginal.draw_histories(inputs[1:], rng)


@_logprob.register(HistoriesRV)
def _histories_logp(
    op: HistoriesRV, values: Any, rng: Any, score: Any, *inputs: Any, **kwargs: Any
) -> Any:
    check_observed(values[0], op.marginal.observed)
    types = [pt.dvector, *(x.type for x in inputs)]
    return LogDensity(op.marginal.log_density, types).apply(*inputs)[0]


def realised_n(marginal: Marginal, score: Any, parameters: list[Any]) -> Any:
    op = Callback(marginal.realised_n, [pt.TensorType("int64", marginal.batch)])
    return op.apply(score, *parameters)[0]
