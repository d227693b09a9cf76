"""Fragments for two-flank surveys."""

from pymc_scr.data.sides import history_sides
from pymc_scr.identity.claims import SIDES
from pymc_scr.identity.fragments import Grouping
from pymc_scr.observation.captures.limits import with_limits
from pymc_scr.observation.detectors.records import Records
from pymc_scr.spec.survey import SurveySpec


def group_flanks(spec: SurveySpec) -> Grouping:
    """An animal owns one complete history, or at most a left and a right."""
    records = Records(spec)
    grouping, sides = Grouping(dim="history"), history_sides(spec.survey).to_numpy()
    for t, name, rows in records.by("individual"):
        fragment = records.fragment(t, rows, name, side=SIDES[sides[rows[0]]])
        grouping.fragments.append(fragment)
        grouping.events[spec.population.session_label(t, name)] = fragment
    return with_limits(records, grouping)
