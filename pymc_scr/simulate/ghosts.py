"""Misidentification, as in Kodi et al. (2024)."""

import numpy as np

from pymc_scr._docstrings import shared_arguments
from pymc_scr.data.access import records_of
from pymc_scr.data.survey import CAPTURE_KINDS, Survey
from pymc_scr.simulate.truth import SEED_ARGUMENT, Seed


@shared_arguments(SEED_ARGUMENT)
def add_ghosts(survey: Survey, proportion: float, *, seed: Seed = None) -> Survey:
    """Split random detections off as new animals, as misidentification would.

    Parameters
    ----------
    survey : Survey
        Identified detections, of kind ``"count"``, ``"proximity"`` or ``"multi"``.
    proportion : float
        In each session, the ghosts number this times the animals detected, rounded. Every real
        animal keeps at least one detection.

    Returns
    -------
    Survey
        A copy in which the ghosts are labelled ``ghost 1``, ``ghost 2`` and so on.

    References
    ----------
    Kodi et al. (2024). Ghostbusting: reducing bias due to identification errors in spatial
    capture-recapture histories. *Methods in Ecology and Evolution*.
    """
    if survey.kind not in CAPTURE_KINDS or not 0 <= proportion < np.inf:
        raise ValueError(
            "Ghosts need a count, proximity or multi survey, and a proportion of 0 or more."
        )
    rng, records = np.random.default_rng(seed), records_of(survey)
    repeated = records.index.repeat(records["count"])
    detections = survey.detections.loc[repeated].drop(columns="count", errors="ignore")
    records = records.loc[repeated].reset_index(drop=True).dropna(subset="individual")
    if records.empty:
        raise ValueError("Ghosts need identified detections, and the survey has none.")
    labels, chosen = detections["individual"].to_numpy(dtype=object, copy=True), []
    for t, rows in records.groupby("t"):
        shuffled = rows.iloc[rng.permutation(len(rows))].sort_values("died", kind="stable")
        spare = shuffled.index[shuffled.duplicated("individual", keep="last")]
        wanted = round(proportion * rows["individual"].nunique())
        if wanted > len(spare):
            raise ValueError(
                f"{wanted} ghosts need as many recaptures, but session "
                f"{survey.sessions[int(str(t))]!r} has {len(spare)}."
            )
        chosen += list(spare[:wanted])
    first = 1 + sum(str(name).startswith("ghost ") for name in set(labels))
    labels[chosen] = [f"ghost {first + at}" for at in range(len(chosen))]
    return survey.replace(detections=detections.reset_index(drop=True).assign(individual=labels))
