"""Notice measures that were written down in another way than the model reads them."""

import logging
import re

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.spelling import header_key
from pymc_scr.observation.calls.spec import MEASURES, CallSpec

_LOOKS_MEASURED = re.compile(
    r"bearing|azimuth|angle|direction|signal|loud|amplitude|^(ss|db|spl|toa)$|dist|^range"
)
_log = logging.getLogger("pymc.scr")


def check_measures(spec: CallSpec, chosen: bool, unit_given: bool) -> None:
    """Refuse or report what looks wrong. `chosen` says whether the user named the measures."""
    records, keys = spec.records, {one: header_key(one) for one in spec.tables["detections"]}
    unused = [
        one for one, key in keys.items() if _LOOKS_MEASURED.search(key) and key not in spec.using
    ]
    if unused:
        notice = f"The columns {listing(unused)} are not used. using= takes {listing(MEASURES)}."
        (_log.info if chosen else warn)(notice)
    for name in spec.using if chosen and len(records) else ():
        if records[name].isna().all() and name != "signal":
            raise ValueError(f"using has {name!r}, but no detection has a value of it.")
    bearings = np.degrees(records["bearing"].dropna())
    if not unit_given and len(bearings) > 1 and bearings.max() <= 2 * np.pi + 1e-6:
        raise ValueError(
            "No bearing is over 6.29, so they look like radians. Say which they are with "
            "bearing_unit='radians' or 'degrees'."
        )
    _warn_of_diverging_bearings(spec)
    efforts = {effort for session in spec.sessions.values() for effort in session.effort.ravel()}
    if "signal" in spec.using and efforts - {0, 1}:
        raise ValueError("With a signal's strength, a microphone's effort must be 0 or 1.")
    if "signal" in spec.using and spec.table:
        raise ValueError("A signal's strength takes the place of hazard= and distance=.")


def _warn_of_diverging_bearings(spec: CallSpec) -> None:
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
