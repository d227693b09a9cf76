"""Fragments for two-flank surveys."""

from pymc_scr.data.sides import history_sides
from pymc_scr.encoding.grouping import Grouping, Records
from pymc_scr.spec import Spec

SIDES = {"left": 1, "right": 2}


def group_flanks(spec: Spec) -> Grouping:
    """Complete histories are named animals. Any other animal owns at most a left and a right."""
    records = Records(spec)
    records.refuse_deaths()
    records.warn_of_unused(records.never_detected())
    grouping = records.empty_grouping("history")
    sides = history_sides(spec.survey).to_numpy()
    for g, name, rows in records.by("individual"):
        side = sides[rows[0]]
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
