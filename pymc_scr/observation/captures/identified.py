"""Fragments for surveys in which labels are whole identities."""

from pymc_scr._support import listing, warn
from pymc_scr.identity.fragments import Grouping
from pymc_scr.observation.captures.limits import with_limits
from pymc_scr.observation.detectors.records import Records
from pymc_scr.spec.survey import SurveySpec


def group_identified(spec: SurveySpec) -> Grouping:
    """One labelled fragment for each history with enough detections."""
    records, least = Records(spec), spec.min_detections
    records.refuse_unidentified(
        "Use them with random_thinning_model, or leave them out with "
        "survey.replace(detections=survey.detections.dropna(subset='individual'))."
    )
    grouping, died, died_early = Grouping(), records.frame["died"].to_numpy(), []
    for t, name, rows in records.by("individual"):
        if len(rows) >= least:
            grouping.fragments.append(records.fragment(t, rows, name))
        elif died[rows].any():
            died_early.append(name)
    if died_early:
        warn(
            f"{listing(died_early)} died before reaching {least} detections. The chance of "
            "reaching that many is computed as if no animal died, which lowers density a little."
        )
    return with_limits(records, grouping)


def group_thinned(spec: SurveySpec) -> Grouping:
    """Each animal's identified detections, and each other detection by itself."""
    records = Records(spec)
    if "individual" not in spec.tables["detections"]:
        warn("The detections have no column 'individual', so none counts as identified.")
    grouping = Grouping(
        [records.fragment(t, rows, name) for t, name, rows in records.by("individual")]
    )
    t = records.frame["t"].to_numpy()
    for label, row in records.singles(records.frame["individual"].isna()):
        grouping.events[label] = records.fragment(t[row], [row], poolable=True)
    grouping.fragments += grouping.events.values()
    return with_limits(records, grouping)
