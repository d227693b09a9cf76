"""Cues drawn forwards, with each detection's `cue` and `toa`."""

import numpy as np

from pymc_scr._support import Array
from pymc_scr.processes.detectors.exposure import Exposure, as_rows


def draw_cues(exposure: Exposure, rng: np.random.Generator) -> list[dict[str, Array]]:
    spec, once, n = exposure.spec, np.zeros(1, int), len(exposure.animals.xy)
    duration = exposure.session.duration or 0.0

    def by_animal(name: str) -> Array:
        return np.broadcast_to(exposure.parameter(name, once), (n, 1, 1))[:, 0, 0]

    n_cues = rng.poisson(by_animal("cue_rate") * duration) if "cue_rate" in spec.dims else 1
    caller = as_rows(np.broadcast_to(n_cues, n)[:, None, None], once)["animal"]
    hazard = exposure.hazard(once)[caller, :, 0]
    cue, j = np.nonzero(rng.exponential(size=hazard.shape) < hazard)
    animal = caller[cue]
    rows = {"animal": animal, "j": j, "k": np.zeros_like(j), "cue": cue}
    if "sigma_toa" in spec.dims:
        emitted = rng.uniform(0, duration, len(caller))[cue]
        travel = exposure.distance[animal, j, 0] / spec.sound_speed
        rows["toa"] = rng.normal(emitted + travel, by_animal("sigma_toa")[animal])
    return [rows]
