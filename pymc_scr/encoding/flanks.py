"""Fragments for two-flank surveys."""

from pymc_scr.data.checks import declared_complete
from pymc_scr.encoding.grouping import Grouping, Records
from pymc_scr.spec import Spec

SIDES = {"left": 1, "right": 2}


def group_flanks(spec: Spec) -> Grouping:
    """Complete histories are named animals. Any other animal owns at most a left and a right."""
    records = Records(spec)
    records.refuse_deaths()
    records.warn_of_unused(records.never_detected())
    grouping = records.empty_grouping("history")
    for g, name, rows, side in flank_histories(spec, records):
        if side == "complete":
            fragment = records.add_named(grouping, g, name, rows)
        else:
            fragment = records.fragment(g, rows, name, side=SIDES[side])
            grouping.fragments.append(fragment)
        grouping.events[records.session_label(g, name)] = fragment
    named = [frozenset(range(len(names))) for names in grouping.names]
    for fragment in grouping.fragments:
        if fragment.side:
            fragment.barred = named[fragment.g]
    return grouping


def flank_histories(spec: Spec, records: Records) -> list[tuple[int, str, list[int], str]]:
    """Return each history's session, label, rows and side: left, right or complete."""
    detections = spec.survey._frames["detections"].loc[records.labels]
    flank = records.frame["flank"].to_numpy()
    complete = declared_complete(detections, spec.survey.individuals).eq(True).to_numpy()
    complete = complete | (flank == "both")
    return [
        (g, name, rows, "complete" if complete[rows].any() else flank[rows[0]])
        for g, name, rows in records.by("individual")
    ]
