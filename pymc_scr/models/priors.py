"""Every parameter: what it may vary over, its range, and its default prior.

Defaults depend on the design (spacing, effort, duration) and never on the detections, so that
they scale with the units and do not use the data twice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pymc as pm

from pymc_scr.encoding.scales import length_scale
from pymc_scr.spec import Spec

CLASS = "a mark"
_BY_CLASS = ("session", CLASS)
_BY_DETECTOR = ("session", "detector", "occasion", CLASS)


@dataclass(frozen=True)
class Rule:
    over: tuple[str, ...]
    median: Callable[[Spec], float]
    sd: float  # on the log scale, or the logit scale for a probability
    probability: bool = False
    flat: bool = False  # a probability whose default is uniform
    zero_ok: bool = False

    def centre(self, spec: Spec) -> float:
        """The median on the scale of the link."""
        median = self.median(spec)
        return float(np.log(median / (1 - median) if self.probability else median))

    def default(self, spec: Spec) -> Any:
        if self.flat:
            return pm.Beta.dist(1.0, 1.0)
        family = pm.LogitNormal if self.probability else pm.LogNormal
        return family.dist(self.centre(spec), self.sd)


def _spacing(spec: Spec) -> float:
    return length_scale(spec.survey, spec.spaces[0])


def _duration(spec: Spec) -> float:
    return float(np.mean([session.duration for session in spec.survey._sessions]))


def _rate(spec: Spec) -> float:
    """Two detections over the survey, at a detector on the animal's centre."""
    totals = np.concatenate([session.effort.sum(axis=1) for session in spec.survey._sessions])
    return float(2 / totals[totals > 0].mean())


def _density(spec: Spec) -> float:
    """One animal to four detectors."""
    return 0.25 / _spacing(spec) ** 2


def _cue_rate(spec: Spec) -> float:
    return 5 / _duration(spec)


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
    "sigma": Rule(_BY_DETECTOR, _spacing, 1.0),
    "shape": Rule(_BY_CLASS, lambda _: 5.0, 0.5),
    "theta": Rule(_BY_DETECTOR, lambda _: 0.5, 1.5, probability=True, flat=True, zero_ok=True),
    "alpha": Rule(_BY_CLASS, lambda _: 2.0, 1.5),
    "response": Rule(_BY_CLASS, lambda _: 1.0, 1.0),
    "cue_rate": Rule(_BY_CLASS, _cue_rate, 1.5),
    "sigma_toa": Rule(_BY_CLASS, lambda spec: 0.1 * _spacing(spec) / spec.sound_speed, 1.5),
}
