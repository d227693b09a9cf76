"""Fragments for surveys in which labels are whole identities."""

from pymc_scr._support import listing, warn
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.captures.limits import with_limits
from pymc_scr.observation.common.records import Records
from pymc_scr.spec.survey import SurveySpec


def group_identified(spec: SurveySpec) -> list[Fragment]:
    """Make a labelled fragment of each history that has enough detections."""
    records, least = Records(spec), spec.min_detections
    records.refuse_unidentified(
        "Use them with random_thinning_model, or leave them out with "
        "survey.replace(detections=survey.detections.dropna(subset='individual'))."
    )
    fragments, died, died_early = [], records.frame["died"].to_numpy(), []
    for t, name, rows in records.by("individual"):
        if len(rows) >= least:
            fragments.append(records.fragment(t, rows, name))
        elif died[rows].any():
            died_early.append(name)
    if died_early:
        warn(
            f"{listing(died_early)} died before reaching {least} detections. The chance of "
            "reaching that many is computed as if no animal died, which lowers density a little."
        )
    return with_limits(records, fragments)


def group_thinned(spec: SurveySpec) -> list[Fragment]:
    """Make a fragment of each animal's identified detections, and one of each other detection."""
    records = Records(spec)
    if "individual" not in spec.tables["detections"]:
        warn("The detections have no column 'individual', so none counts as identified.")
    named = [records.fragment(t, rows, name) for t, name, rows in records.by("individual")]
    return with_limits(records, named + records.unlabelled(records.frame["individual"].isna()))
