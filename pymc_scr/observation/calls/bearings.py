"""Notice bearings that were written down in another way than the model reads them."""

import numpy as np
import pandas as pd

from pymc_scr._support import Array, warn
from pymc_scr.observation.calls.spec import CallSpec


def warn_of_diverging_bearings(spec: CallSpec) -> None:
    """Two true bearings on one cue never diverge. Report a way of reading them that mends many."""
    rows = spec.records.dropna(subset="bearing")
    places = [
        (*spec.sessions[t].xy[j], spec.sessions[t].detectors[j]) for t, j in rows[["t", "j"]].values
    ]
    rows = rows[["t", "cue", "bearing"]].join(
        pd.DataFrame(places, rows.index, ["x", "y", "detector"])
    )
    pairs = rows.merge(rows, on=["t", "cue"], suffixes=("_a", "_b"))
    pairs = pairs[pairs["detector_a"] < pairs["detector_b"]]
    pairs = pairs[(pairs["x_a"] != pairs["x_b"]) | (pairs["y_a"] != pairs["y_b"])]
    if pairs.empty:
        return
    line = np.arctan2(pairs["x_b"] - pairs["x_a"], pairs["y_b"] - pairs["y_a"]).to_numpy()
    cue = pairs.groupby(["t", "cue"]).ngroup().to_numpy()
    bearings, detectors = (
        pairs[[f"{x}_a", f"{x}_b"]].to_numpy().T for x in ("bearing", "detector")
    )

    def divergence(bearings: Array) -> Array:
        """By pair: from 0 if the two close in, to 2 if they point straight away from each other."""
        return np.maximum(np.cos(bearings[1] - line) - np.cos(bearings[0] - line), 0)

    def gain(others: Array) -> float:
        """How much less the cues diverge with other bearings, in standard errors."""
        changed = (others != bearings).any(axis=0)
        both = pd.DataFrame({"now": divergence(bearings), "then": divergence(others)})
        now, then = both[changed].groupby(cue[changed]).mean().to_numpy().T
        if len(now) < 3 or then.mean() > now.mean() / 2:
            return 0.0
        return float(np.mean(now - then) / max(np.std(now - then), 0.3) * np.sqrt(len(now)))

    readings = {
        "are turned by 180°, from the animal to the microphone": bearings + np.pi,
        "run anticlockwise from east": np.pi / 2 - bearings,
        "run anticlockwise from north": -bearings,
    }
    for one in np.unique(detectors):
        readings[f"of {one!r} are turned by 180°"] = bearings + np.pi * (detectors == one)
    gains = {words: gain(others) for words, others in readings.items()}
    if gains[best := max(gains, key=gains.__getitem__)] > 3:
        warn(
            "Many bearings point away from the other microphones that heard the cue. They would "
            f"agree if the bearings {best}. A bearing is from the microphone to the animal, "
            "clockwise from north."
        )
