"""Simulate an acoustic survey, in NumPy and without the kernels."""

import numpy as np
from scipy import special

from pymc_scr._support import Array
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.observation.common.exposure import Exposure, as_rows

_ONCE = np.zeros(1, int)


def expected_signal(spec: CallSpec, distance: Array, headroom: Array, decay: Array) -> Array:
    """Return the mean strength of a signal at a distance, in dB over the threshold."""
    if not spec.spherical:
        return headroom - decay * distance
    distance = np.maximum(distance, spec.metre)
    return headroom - 20 * np.log10(distance / spec.metre) - decay * (distance - spec.metre)


class Hearing(Exposure):
    """A session's callers against its microphones, whose hazards may come from a signal."""

    spec: CallSpec

    def by_animal(self, name: str) -> Array:
        """Return a parameter's value for each animal, as a column."""
        return np.broadcast_to(self.parameter(name, _ONCE), (len(self.animals.xy), 1, 1))[:, 0]

    def signal(self) -> Array:
        """Return the mean strength of a signal, as animal × microphone."""
        headroom, decay = self.by_animal("headroom"), self.by_animal("decay")
        return expected_signal(self.spec, self.distance[..., 0], headroom, decay)

    def per_effort(self, occasions: Array, suffix: str = "") -> Array:
        if "signal" not in self.spec.using:
            return super().per_effort(occasions, suffix)
        return -special.log_ndtr(-self.signal() / self.by_animal("sigma_signal"))[..., None]


def draw_cues(hearing: Hearing, rng: np.random.Generator) -> dict[str, Array]:
    """Return a row for each detection, with its `cue`, and its measures as in a spec's records."""
    spec, n, duration = hearing.spec, len(hearing.animals.xy), hearing.session.duration or 0.0
    calling = "cue_rate" in spec.dims
    n_cues = rng.poisson(hearing.by_animal("cue_rate")[:, 0] * duration) if calling else 1
    caller = as_rows(np.broadcast_to(n_cues, n)[:, None, None], _ONCE)["animal"]
    if "signal" in spec.using:
        signal = rng.normal(hearing.signal()[caller], hearing.by_animal("sigma_signal")[caller])
        heard = (signal > 0) & (hearing.session.effort[:, 0] > 0)
    else:
        hazard = hearing.hazard(_ONCE)[caller, :, 0]
        heard = rng.exponential(size=hazard.shape) < hazard
    cue, j = np.nonzero(heard & (heard.sum(axis=1, keepdims=True) >= spec.min_microphones))
    animal, distance = caller[cue], hearing.distance[caller[cue], j, 0]
    rows = {"animal": animal, "j": j, "k": np.zeros_like(j), "cue": cue}
    if "sigma_toa" in spec.dims:
        due = rng.uniform(0, duration, len(caller))[cue] + distance / spec.sound_speed
        rows["toa"] = rng.normal(due, hearing.by_animal("sigma_toa")[animal, 0])
    if "bearing" in spec.using:
        true = np.arctan2(*hearing.offsets[animal, j].T)
        rows["bearing"] = rng.vonmises(true, hearing.by_animal("kappa")[animal, 0]) % (2 * np.pi)
    if "distance" in spec.using:
        shape = hearing.by_animal("distance_shape")[animal, 0]
        rows["distance"] = rng.gamma(shape, distance / shape)
    return rows | ({"signal": signal[cue, j]} if "signal" in spec.using else {})
