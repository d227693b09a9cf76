"""Fragments for two-flank surveys."""

from pymc_scr.data.sides import history_sides
from pymc_scr.identity.claims import SIDES
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.captures.limits import with_limits
from pymc_scr.observation.common.records import Records
from pymc_scr.spec.survey import SurveySpec


def group_flanks(spec: SurveySpec) -> list[Fragment]:
    """Make a fragment of each history. An animal owns a complete one, or a left and a right."""
    records = Records(spec)
    sides, label = history_sides(spec.survey).to_numpy(), spec.population.session_label
    histories = (
        (label(t, name), records.fragment(t, rows, name, side=SIDES[sides[rows[0]]]))
        for t, name, rows in records.by("individual")
    )
    return with_limits(records, records.listed(histories))
