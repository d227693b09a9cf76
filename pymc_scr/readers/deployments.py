"""Formats in which records name a camera's deployment, and only that has a place."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table
from pymc_scr.readers.occasions import keep_species, to_survey
from pymc_scr.readers.reading import DEPLOYMENT_COLUMNS, Reading

_OWN = ("deployment", "place", "place_name", "uncertainty")  # renamed back once used
COLUMNS = (*DEPLOYMENT_COLUMNS, *_OWN)
PRECISE = 200.0  # metres: coordinates any less certain do not show that two places are one
_DEGREE = 111_000.0


def survey_of_deployments(reading: Reading, rows: Table, table: Table) -> Survey:
    """Make a survey in which each place of the deployments in `table` is a detector.

    The ``count`` of a record is of the animals in it, and not of one animal's detections.
    """
    table.need("deployment", "latitude", "longitude", "start", "end")
    deployment = pd.Index(table.labels("deployment"))
    twice = deployment.duplicated()
    table.refuse(twice, lambda row: f"deployment {row.deployment!r} is listed twice")
    if "session" in table and pd.isna(table.text("session")).all():
        table.frame = table.frame.drop(columns="session")
    start, end = reading.times(table, "start", "end")
    places = _places(table, deployment, start.values, end.values)
    if "detector" not in table.named:
        table.frame["detector"] = places
    running = reading.periods(table, start, end)

    keep_species(rows, reading.species)
    at = deployment.get_indexer(pd.Index(rows.labels("deployment")))
    rows.refuse(at < 0, lambda row: f"there is no deployment {row.deployment!r}")
    rows.frame["camera"] = deployment[at].to_numpy(object)
    for column in ("detector", "session"):
        if column in table:
            rows.frame[column] = table.labels(column)[at]
    if "count" in rows:
        _split_groups(rows)
    # Covariates are those of the place, and not of the camera that stood there.
    steady = table.frame.groupby("detector").nunique().max() <= 1
    kept = [c for c in table.frame if c in DEPLOYMENT_COLUMNS or steady[c]]
    table.frame = table.frame[kept].drop(columns=["start", "end"])
    for one in (rows, table):
        one.frame = one.frame.rename(columns={c: one.original.get(c, c) for c in _OWN})
    return to_survey(reading, rows, table, running)


def _places(table: Table, deployment: pd.Index, start: Array, end: Array) -> Array:
    """Each deployment's place: as labelled, or else that of others at its exact coordinates."""
    degrees = np.column_stack([table.numbers("latitude"), table.numbers("longitude")])
    spot = pd.DataFrame(degrees).groupby([0, 1]).ngroup().to_numpy()
    error = np.zeros(len(table))
    if "uncertainty" in table:
        error = np.nan_to_num(table.numbers("uncertainty", missing_ok=True))
    _warn_of_uncertainty(degrees, error, deployment)
    periods = pd.DataFrame({"start": start, "end": end, "spot": spot}).sort_values("start")
    latest_end = periods.groupby("spot")["end"].cummax().groupby(periods["spot"]).shift()
    overlap = periods["start"] < latest_end
    at_once = overlap.groupby(periods["spot"]).transform("any").sort_index().to_numpy()
    rounded = np.allclose(degrees, degrees.round(2), rtol=0, atol=1e-9)
    # Cameras that ran at once at rounded coordinates may well have stood apart.
    exact = (error <= PRECISE) & ~(rounded & at_once)
    place, own = table.series("place"), pd.Series(deployment, table.frame.index, dtype=object)
    for candidates in (place, own):
        place = place.fillna(candidates.where(exact).groupby(spot).transform("first").where(exact))
    return place.fillna(table.series("place_name")).fillna(own).to_numpy(object)


def _warn_of_uncertainty(degrees: Array, error: Array, deployment: pd.Index) -> None:
    xy = np.unique(degrees, axis=0) * [_DEGREE, _DEGREE * np.cos(np.radians(degrees[:, 0].mean()))]
    spacing = np.median(KDTree(xy).query(xy, k=2)[0][:, 1]) if len(xy) > 1 else 4 * PRECISE
    if (vague := error > spacing / 4).any():
        warn(
            f"The coordinates of deployments {listing(deployment[vague])} are uncertain by up to "
            f"{error.max():.0f} m, which is much beside their spacing. Distances and density will "
            "be wrong: ask the publisher for the exact ones."
        )


def _split_groups(rows: Table) -> None:
    """Split a group that names one animal into a row for it and a nameless row for the rest."""
    count = np.nan_to_num(rows.numbers("count", missing_ok=True), nan=1)
    rows.frame["count"] = count
    group = (count > 1) & rows.series("individual").notna().to_numpy()
    if group.any():
        warn(
            f"{rows.name} rows {listing(rows.frame.index[group])} name one animal of a group. It "
            "counts once, and the others as unidentified."
        )
        if "event" not in rows:  # which tells that they were seen together
            rows.frame["event"] = None
        unlabelled = group & pd.isna(rows.text("event"))
        rows.frame["event"] = rows.frame["event"].astype(object)
        rows.frame.loc[unlabelled, "event"] = [f"row {at}" for at in rows.frame.index[unlabelled]]
        others = rows.frame[group].assign(individual=None, count=count[group] - 1)
        rows.frame.loc[group, "count"] = 1
        rows.append(others.assign(sex=None) if "sex" in rows else others)
