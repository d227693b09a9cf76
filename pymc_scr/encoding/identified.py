"""Fragments for surveys in which labels are whole identities."""

import numpy as np

from pymc_scr._support import listing, warn
from pymc_scr.encoding.grouping import Grouping, Records
from pymc_scr.spec import Spec


def group_identified(spec: Spec) -> Grouping:
    """One named animal for each history with enough detections."""
    records, least = Records(spec), spec.min_detections
    records.refuse_unidentified(
        "Use them with random_thinning_model, or leave them out with "
        "survey.replace(detections=survey.detections.dropna(subset='individual'))."
    )
    records.warn_of_unused(records.never_detected())
    grouping, died, died_early = records.empty_grouping(), records.frame["died"].to_numpy(), []
    for g, name, rows in records.by("individual"):
        if len(rows) >= least:
            records.add_named(grouping, g, name, rows)
        elif died[rows].any():
            died_early.append(name)
    if not grouping.fragments:
        raise ValueError(
            f"No animals are left: none has {least} or more detections."
            + (" Lower min_detections." if least > 1 else "")
        )
    if died_early:
        warn(
            f"{listing(died_early)} died before reaching {least} detections. The chance of "
            "reaching that many is computed as if no animal died, which lowers density a little."
        )
    j = records.frame["j"].to_numpy()
    places = (spec.survey._sessions[f.g].xy[j[f.rows]] for f in grouping.fragments)
    if all(np.ptp(xy, axis=0).max() < spec.length_scale / 20 for xy in places):  # as at one station
        warn(
            "There are no spatial recaptures: no animal was detected at two places. The data "
            "say little about sigma, so density rests on its prior. Give sigma an informed one."
        )
    return grouping


def group_thinned(spec: Spec) -> Grouping:
    """Named animals with their identified detections, and each other detection by itself."""
    records = Records(spec)
    records.refuse_deaths()
    records.warn_of_unused(records.never_detected())
    if "individual" not in spec.survey._frames["detections"]:
        warn("The detections have no column 'individual', so none counts as identified.")
    grouping, g = records.empty_grouping(), records.frame["g"].to_numpy()
    for session, name, rows in records.by("individual"):
        records.add_named(grouping, session, name, rows)
    independent = "alpha" not in spec.dims and spec.behaviour is None
    for label, row in records.singles(records.frame["individual"].isna()):
        grouping.events[label] = records.fragment(g[row], [row], poolable=independent)
    grouping.fragments += grouping.events.values()
    return grouping
