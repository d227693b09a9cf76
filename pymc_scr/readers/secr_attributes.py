"""The attributes of secr's objects: covariates, sightings, and those that are not read."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.levels import join_columns
from pymc_scr.data.operation import usage_table
from pymc_scr.readers.rfiles import RNode

SIGHTINGS = {"Tu": "no", "Tm": "yes", "Tn": None}  # whether the animal was marked
_CARRIED = {
    "capthist": {"traps", "session", "covariates", *SIGHTINGS},
    "traps": {"detector", "usage", "covariates", "timevaryingcov", "markocc", "cluster"},
    "mask": {"covariates", "spacing", "area"},
}
# R's own bookkeeping, what follows from the coordinates, and notes on how an object was made.
_IDLE = {
    "names", "row.names", "class", "dim", "dimnames", "out.attrs", "spacex", "spacey", "spacing",
    "meanSD", "boundingbox", "type", "polygon", "poly.habitat", "pdotmin", "inject.time", "seed",
    "detectfn", "detectpar", "popn", "newtrap", "clustertrap", "centres", "habitat.variables", "OK",
}  # fmt: skip
_MEANINGS = {
    "n.mash": "the number of arrays that were pooled, by which density must be divided",
    "nontarget": "captures of other species and other interference, which keep a trap from working",
    "telemetryxy": "fixes, which telemetry_model takes as a table",
    "xylist": "fixes, which telemetry_model takes as a table",
    "intervals": "the times between sessions or occasions, over which a population may be open",
    "sessionlabels": "the sessions that were joined into this one",
    "timevaryingcov": "the occasions of animals' covariates, whose columns are kept as they are",
}


def report_unread(objects: Iterable[tuple[str, RNode]]) -> None:
    """Warn once of all the attributes that are not read. Each object comes with its R class."""
    unread = {
        name: f"{name!r} ({_MEANINGS[name]})" if name in _MEANINGS else repr(name)
        for kind, node in objects
        for name in node.attributes
        if name not in _IDLE | _CARRIED.get(kind, set())
    }
    if unread:
        warn(f"Left out of secr's object: {'; '.join(unread.values())}.")


def covariates_of(node: RNode, n_rows: int) -> pd.DataFrame:
    """The covariates of an object's animals, traps or cells, which may have no columns."""
    own = node.attributes.get("covariates")
    if own is None or not own.node.value or not n_rows:
        return pd.DataFrame(index=range(n_rows))
    frame = pd.DataFrame(own.value).rename(columns=str).reset_index(drop=True)
    if len(frame) != n_rows:
        raise ValueError(f"secr's object has {n_rows} rows, but covariates for {len(frame)}.")
    return frame


def split_by_occasion(
    traps: RNode, covariates: pd.DataFrame, n_occasions: int
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the traps' lasting covariates, and those that vary, in the rows of a usage table."""
    series = traps.attributes.get("timevaryingcov")
    varying, lasting = {}, covariates
    for name, node in series.named.items() if series else ():
        by_number = dict(enumerate(covariates, 1))
        columns = [by_number.get(one, one) for one in np.asarray(node.value).tolist()]
        if len(columns) != n_occasions or set(columns) - set(covariates):
            raise ValueError(
                f"The time-varying covariate {name!r} must name one of the traps' covariates for "
                f"each of {n_occasions} occasions, but names {listing(columns)}."
            )
        order = np.arange(len(covariates) * n_occasions).reshape(n_occasions, -1).T.ravel()
        values = join_columns([covariates[column] for column in columns])
        varying[name] = values.iloc[order].reset_index(drop=True)
        if name in lasting and name not in columns:
            warn(f"The traps' lasting {name!r} gives way to the one that varies by occasion.")
        # Its columns stay among the lasting ones, as secr's formulas may name them too.
        lasting = lasting.drop(columns=name, errors="ignore")
    return lasting, pd.DataFrame(varying, range(len(covariates) * n_occasions))


def marking_occasions(traps: RNode, n_occasions: int) -> Array:
    """On which occasions an animal could be marked: all, unless it is a mark-resight survey."""
    if "markocc" not in traps.attributes:
        return np.ones(n_occasions, bool)
    codes = np.asarray(traps.attributes["markocc"].value, float)
    if len(codes) != n_occasions:
        raise ValueError(f"markocc has {len(codes)} values for {n_occasions} occasions.")
    return codes > 0


def sightings_of(node: RNode, detectors: Array, n_occasions: int) -> list[pd.DataFrame]:
    """The sightings that name no animal, as detections with a `count` and a column `marked`."""
    tables = []
    for name in (name for name in SIGHTINGS if name in node.attributes):
        counts = np.asarray(node.attributes[name].value, float)
        if counts.shape == (len(detectors), n_occasions):
            rows = usage_table(detectors, counts, "count").assign(marked=SIGHTINGS[name])
            tables.append(rows[rows["count"] != 0].assign(died=False))
        elif counts.any():
            warn(f"Left out {counts.sum():g} sightings in {name}, which lack a place or occasion.")
    return tables
