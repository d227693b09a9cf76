"""Every parameter: what it may vary over, its range, and its default prior.

Defaults depend on the design (buffer, effort, duration) and never on the detections, so that
they scale with the units and do not use the data twice. None depends on how finely a station or a
search line is cut into detectors.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm
from scipy.spatial.distance import cdist

from pymc_scr.spec.saved import Default
from pymc_scr.spec.survey import SurveySpec

CLASS = "a mark"
_BY_CLASS = ("session", CLASS)
_BY_DETECTOR = ("session", "detector", "occasion", CLASS)


@dataclass(frozen=True)
class Rule:
    """What a parameter may vary over, its range, and the median and sd of its default prior."""

    over: tuple[str, ...]
    median: Callable[[Any], float]  # given the spec of the block that has it
    sd: float  # on the log scale, or the logit scale for a probability
    probability: bool = False
    flat: bool = False  # a probability whose default is uniform
    zero_ok: bool = False
    signed: bool = False  # any number, and so with no link

    def centre(self, spec: Any) -> float:
        """The median on the scale of the link."""
        median = self.median(spec)
        if self.signed:
            return median
        return float(np.log(median / (1 - median) if self.probability else median))

    def default(self, spec: Any) -> tuple[Any, Default]:
        """The default prior: as a distribution, and as a fit records it."""
        if self.flat:
            return pm.Beta.dist(1.0, 1.0), Default("flat")
        family = {"log": pm.LogNormal, "logit": pm.LogitNormal, "identity": pm.Normal}[self.link]
        centre = self.centre(spec)
        return family.dist(centre, self.sd), Default(self.link, centre, self.sd)

    @property
    def link(self) -> str:
        return "identity" if self.signed else "logit" if self.probability else "log"


def _sigma(spec: Any) -> float:
    """The usual sigma of a source, which depends on how far a survey's curve reaches."""
    return spec.length_scale * (spec.curve.usual_sigma if isinstance(spec, SurveySpec) else 1)


def _duration(spec: SurveySpec) -> float:
    return float(np.mean([session.duration for session in spec.sessions.values()]))


def _rate(spec: SurveySpec) -> float:
    """Four detections over the survey, by all detectors, of an animal that lives among them."""
    efforts, exposures = [], []
    for session in spec.sessions.values():
        effort = (session.effort * session.cameras).sum(axis=1)
        xy, effort = session.xy[effort > 0], effort[effort > 0]
        some = slice(None, None, 1 + len(xy) ** 2 // 4_000_000)
        near = np.exp(-cdist(xy[some], xy, "sqeuclidean") / (2 * spec.length_scale**2))
        efforts.append(effort.sum())
        exposures.append(np.average(near @ effort, weights=effort[some]))
    return float(4 / np.average(exposures, weights=efforts))


def _density(spec: Any) -> float:
    """In real surveys, from salamanders to snow leopards, sigma × √density is about a half."""
    return (0.5 / spec.length_scale) ** 2


def _cue_rate(spec: SurveySpec) -> float:
    return 5 / _duration(spec)


def _headroom(spec: Any) -> float:
    """In dB: enough to be heard at twice the scale."""
    return (
        10 + 20 * np.log10(max(2 * spec.length_scale / spec.metre, 1)) if spec.spherical else 24.0
    )


_LAM0 = Rule(_BY_DETECTOR, _rate, 1.5, zero_ok=True)
_G0 = Rule(_BY_DETECTOR, lambda spec: min(-np.expm1(-_rate(spec)), 0.5), 1.5, True, zero_ok=True)
RULES = {
    "density": Rule(("session", "cell"), _density, 1.5, zero_ok=True),
    "cue_density": Rule(
        ("session", "cell"), lambda s: _density(s) * _cue_rate(s), 2.0, zero_ok=True
    ),
    "psi": Rule(("session",), lambda _: 0.5, 1.5, probability=True, flat=True),
    "lam0": _LAM0,
    "lam0_both": _LAM0,
    "g0": _G0,
    "g0_both": _G0,
    "sigma": Rule(_BY_DETECTOR, _sigma, 1.0),
    "shape": Rule(_BY_CLASS, lambda _: 5.0, 0.5),
    "theta": Rule(_BY_DETECTOR, lambda _: 0.5, 1.5, probability=True, flat=True, zero_ok=True),
    "alpha": Rule(_BY_CLASS, lambda _: 2.0, 1.5),
    "response": Rule(_BY_CLASS, lambda _: 1.0, 1.0),
    "arrival": Rule(("present",), lambda _: 0.5, 1.5, probability=True, flat=True),
    "misread": Rule((), lambda _: 0.05, 1.0, probability=True, zero_ok=True),
    "dropout": Rule(("quality",), lambda _: 0.15, 1.5, probability=True),
    "false_allele": Rule(("quality", "zygosity"), lambda _: 0.01, 1.5, probability=True),
    "cue_rate": Rule(_BY_CLASS, _cue_rate, 1.5),
    "cue_rate_shape": Rule((), lambda _: 8.0, 1.5),
    "pairs": Rule(("pair",), lambda _: 1.0, 1.0, zero_ok=True),
    "kappa": Rule(_BY_CLASS, lambda _: 20.0, 1.5),
    "distance_shape": Rule(_BY_CLASS, lambda _: 8.0, 1.5),
    "headroom": Rule(_BY_CLASS, _headroom, 0.5),
    "source_level": Rule(
        _BY_CLASS, lambda spec: spec.threshold + _headroom(spec), 10.0, signed=True
    ),
    "decay": Rule(_BY_CLASS, lambda spec: (5 if spec.spherical else 12) / spec.length_scale, 1.0),
    "sigma_signal": Rule(_BY_CLASS, lambda _: 3.0, 1.0),
    "sigma_toa": Rule(_BY_CLASS, lambda spec: 0.1 * spec.length_scale / spec.sound_speed, 1.5),
}
