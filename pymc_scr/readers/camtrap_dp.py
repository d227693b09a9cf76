"""Read Camtrap DP packages, in versions 1.0 and 0.1.6."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import listing, warn
from pymc_scr.data.files import PathLike, read_text
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table, TableLike
from pymc_scr.readers import deployments
from pymc_scr.readers.occasions import keep_species
from pymc_scr.readers.packages import Package
from pymc_scr.readers.reading import RECORD_COLUMNS, RECORD_OPTIONS, Reading

BURST = np.timedelta64(120, "s")  # media this close are one event, where the package names none
_PLAIN = r"(datapackage\.json|deployments\.csv)(\.gz)?"
_DEPLOYMENTS = {
    "deployment": "deploymentID",
    "place": "locationID",
    "place_name": "locationName",
    "uncertainty": "coordinateUncertainty",
    "start": "deploymentStart",
    "end": "deploymentEnd",
}
_OBSERVATIONS: dict[str, Any] = {
    "deployment": "deploymentID",
    "time": ["eventStart", "timestamp"],
    "event": ["eventID", "sequenceID"],
    "species": "scientificName",
    "individual": "individualID",
}
_TYPES = ("animal", "human", "vehicle", "blank", "unknown", "unclassified")
_OTHERS = ("deployment", "observationLevel", "observationType", "mediaID", "eventEnd")


@shared_arguments(RECORD_OPTIONS)
def read_camtrap_dp(package: PathLike | Mapping[str, TableLike], **options: Any) -> Survey:
    """Read a Camtrap DP package, of version 1.0 or 0.1.6.

    Each event with animals counts once, from its event observations or else from those of its
    media. Deployments with one ``locationID``, or failing that the same exact coordinates, are one
    detector. A species is named by its ``scientificName``.

    Parameters
    ----------
    package : path or dict
        The package's folder, its ``datapackage.json``, or a zip or tar file; or a mapping with the
        tables ``deployments`` and ``observations``. A file outside the package, or on the network,
        is never read.

    Returns
    -------
    Survey
        The events on occasions, with each detector's effort as its usage.
    """
    reading = Reading.of({"decimal": "."} | options)
    descriptor, resources = ({}, package) if isinstance(package, Mapping) else _open(package)

    def table(name: str, known: tuple[str, ...], usual: dict[str, Any]) -> Table:
        if name not in resources:
            raise ValueError(f"The package has no {name}, only {listing(resources)}.")
        described = [one for one in descriptor.get("resources", ()) if one.get("name") == name]
        encoding = described[0].get("encoding") if described else None
        stated = None if str(encoding).lower() in ("utf-8", "utf8") else encoding
        own = replace(reading, encoding=reading.encoding or stated)
        return own.open(resources[name], name, known, **usual)

    stations = table("deployments", deployments.COLUMNS, _DEPLOYMENTS)
    if precision := descriptor.get("coordinatePrecision"):
        error = stations.numbers("uncertainty", missing_ok=True) if "uncertainty" in stations else 0
        stations.frame["uncertainty"] = np.fmax(error, float(precision) * 111_000 / 2)
    if (
        "timestampIssues" in stations
        and (bad := stations.flags("timestampIssues").astype(bool)).any()
    ):
        warn(
            f"Deployments {listing(stations.labels('deployment')[bad])} report timestampIssues. "
            "Their times were used as given."
        )
    rows = table("observations", (*RECORD_COLUMNS, *_OTHERS), _OBSERVATIONS)
    rows.need("deployment", "time", "observationType", "species")
    _one_level(reading, rows)
    return deployments.survey_of_deployments(reading, rows, stations)


def _open(path: PathLike) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return a package's descriptor, and each of the two tables as its files."""
    path = Path(path)
    described = path.name.lower().endswith((".json", ".json.gz"))
    package = Package(path.parent, ".*") if described else Package(path, _PLAIN)
    names = [path.name] if described else package.matching(r"datapackage\.json(\.gz)?")
    try:
        descriptor = json.loads(read_text(package.file(names[0]))) if names else {}
        listed = {one["name"]: one for one in descriptor.get("resources", ())}
    except (json.JSONDecodeError, AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"{names[0]} does not describe a package: {error!r}.") from None
    resources: dict[str, Any] = {}
    for name in ("deployments", "observations"):
        own = listed.get(name, {})
        paths = own.get("path") or ([] if listed else package.matching(rf"{name}\.csv(\.gz)?")[:1])
        if (data := own.get("data")) and isinstance(data[0], list):  # a header, and then rows
            resources[name] = pd.DataFrame(data[1:], columns=data[0])
        elif "data" in own:
            resources[name] = pd.DataFrame(data)
        elif paths:
            resources[name] = package.joined([paths] if isinstance(paths, str) else paths)
    return descriptor, resources


def _one_level(reading: Reading, rows: Table) -> None:
    """Keep each event's animals once, whether they were recorded by event, by media or both."""
    seen = _outline(reading, rows)
    by_media, animal = seen["media"].notna(), seen["animal"].to_numpy()
    seen["event"] = _events(seen, by_media)
    seen["judged"] = (~by_media).groupby(seen["event"]).transform("any")
    rows.keep(animal)
    keep_species(rows, reading.species)
    seen = seen.loc[rows.frame.index]
    seen["n"] = (
        np.nan_to_num(rows.numbers("count", missing_ok=True), nan=1) if "count" in rows else 1.0
    )
    seen["name"] = rows.text("individual") if "individual" in rows else None
    rows.frame["count"] = _counts(seen)
    unlabelled = "at " + seen["event"].astype(str)
    rows.frame["event"] = seen["label"].where(seen["label"].notna(), unlabelled)
    rows.keep(rows.frame["count"].notna().to_numpy())


def _counts(seen: pd.DataFrame) -> pd.Series:
    """The number of animals that each row adds to its event. Rows that add none may be absent.

    An event is counted from its event rows if it is `judged` by some, and otherwise from its
    fullest picture. An animal that only its other media name is counted once, in place of one of
    those without a name.
    """
    events, media = seen[seen["media"].isna()], seen[seen["media"].notna()]
    loose = media[~media["judged"]]
    totals = loose.groupby(["event", "media"])["n"].transform("sum")
    fullest_first = loose["media"][totals.sort_values(ascending=False, kind="stable").index]
    best = fullest_first.groupby(loose["event"]).transform("first")
    counted = pd.concat([events, loose[loose["media"] == best.reindex(loose.index)]])

    others = media[~media["judged"] | media["event"].isin(events["event"])]
    named = pd.concat([counted, others]).dropna(subset="name").drop_duplicates(["event", "name"])
    named = named[~named.index.isin(counted.index)]
    nameless = counted["n"].where(counted["name"].isna(), 0)
    owed = counted["event"].map(named["event"].value_counts()).fillna(0)
    paid = nameless.groupby(counted["event"]).cumsum() - nameless  # by the event's earlier rows
    return pd.concat([counted["n"] - (owed - paid).clip(0, nameless), named["n"].clip(upper=1)])


def _outline(reading: Reading, rows: Table) -> pd.DataFrame:
    """Each observation's deployment, event label, times and medium, and whether it is of an animal.

    `media` is missing for an observation of a whole event.
    """
    level, media = rows.series("observationLevel").str.casefold(), rows.series("mediaID")
    if "observationLevel" in rows:
        rows.refuse(~level.isin(["event", "media"]), "observationLevel must be event or media")
    kind = rows.series("observationType").str.casefold()
    unknown = kind.notna() & ~kind.isin(_TYPES)
    rows.refuse(unknown, f"observationType must be one of {listing(_TYPES)}")
    by_media = level == "media" if "observationLevel" in rows else media.notna()
    start, *end = reading.times(rows, *(name for name in ("time", "eventEnd") if name in rows))
    rows.refuse(np.isnat(start.values), "time is missing")
    return pd.DataFrame(
        {
            "deployment": rows.labels("deployment"),
            "label": rows.series("event"),
            "media": media.where(media.notna(), rows.series("time")).where(by_media),
            "start": start.values,
            "end": np.fmax(start.values, end[0].values) if end else start.values,
            "animal": kind == "animal",
        }
    )


def _events(seen: pd.DataFrame, by_media: pd.Series) -> pd.Series:
    """Number the events: by label, or else by the times of event rows and bursts of media."""
    label = seen["label"].where(seen["label"].notna() | by_media, "at " + seen["start"].astype(str))
    event = seen.assign(label=label).groupby(["deployment", "label"]).ngroup().where(label.notna())
    judged = event.isin(event[~by_media])
    spans = seen.assign(event=event)[~by_media][["deployment", "start", "end", "event"]]
    loose = seen[~judged].sort_values("start", kind="stable")[["deployment", "start"]]
    if len(spans) and len(loose):
        during = pd.merge_asof(loose, spans.sort_values("start"), on="start", by="deployment")
        within = during["event"].where(during["start"] <= during["end"])
        event = within.set_axis(loose.index).combine_first(event)
    rest = loose[event[loose.index].isna()]
    new = ~(rest.groupby("deployment")["start"].diff() <= BURST)
    rest = rest.assign(burst=new.groupby(rest["deployment"]).cumsum())
    return event.fillna(-1 - rest.groupby(["deployment", "burst"]).ngroup()).astype(int)
