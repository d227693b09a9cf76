"""One-flank surveys, which is how two-flank data were analysed before the SPIM."""

import numpy as np
import pandas as pd

from pymc_scr._support import check_choice
from pymc_scr.data.checks import declared_complete
from pymc_scr.data.operation import usage_table
from pymc_scr.data.survey import Survey


def history_sides(survey: Survey) -> pd.Series:
    """By detection: whether its history is left, right or complete."""
    records = survey._records
    detections = survey._frames["detections"].loc[records.index]
    declared = declared_complete(detections, survey.individuals).eq(True)
    complete = declared | (records["flank"] == "both")
    complete = complete.groupby([records["t"], records["individual"]]).transform("any")
    return records["flank"].where(~complete.astype(bool), "complete")


def single_flank(
    survey: Survey, side: str, *, seed: int | np.random.Generator | None = None
) -> Survey:
    """Reduce a flank survey to its complete histories and one side's partial ones.

    As in Augustine et al. (2018), a station detects an animal or not on each occasion, and its
    effort does not depend on whether one camera ran or two. Choosing the best side overestimates
    density, and complete animals, who keep both flanks, are easier to detect than the others.

    Parameters
    ----------
    survey : Survey
        A survey of kind ``"flank"``.
    side : {"left", "right", "best", "random"}
        The side to keep. The best is the one with more histories, and then with more captures.
    seed : int or numpy.random.Generator, optional
        The seed for choosing a random side.

    Returns
    -------
    Survey
        A survey of kind ``"proximity"``, for `scr_model`.
    """
    check_choice("side", side, ("left", "right", "best", "random"))
    if survey.kind != "flank":
        raise ValueError(f"single_flank needs a survey of kind 'flank', not {survey.kind!r}.")
    records, sides = survey._records, history_sides(survey)

    def size(name: str) -> tuple[int, int]:
        captures = records[sides == name]
        return len(captures.drop_duplicates(["t", "individual"])), len(captures)

    if side == "best":
        side = max(("left", "right"), key=size)
    if side == "random":
        side = str(np.random.default_rng(seed).choice(["left", "right"]))
    kept = records[sides.isin([side, "complete"])]
    detections = survey.detections.loc[kept.drop_duplicates(["t", "individual", "j", "k"]).index]
    changes = {"detections": detections.drop(columns="flank"), "kind": "proximity"}
    changes["usage"] = _usage(survey)
    if (individuals := survey.individuals) is not None:
        changes["individuals"] = individuals[individuals["individual"].isin(kept["individual"])]
    return survey.replace(**changes)


def _usage(survey: Survey) -> pd.DataFrame:
    """The usage table, with effort wherever any camera ran."""
    parts = [usage_table(s.detectors, s.effort).assign(session=s.label) for s in survey._sessions]
    usage, given = pd.concat(parts, ignore_index=True), survey.usage
    if given is not None:
        keys = [key for key in ("session", "detector", "occasion") if key in given]
        usage = usage.merge(given.drop(columns="effort", errors="ignore"), "left", keys)
    return usage if len(parts) > 1 else usage.drop(columns="session")
