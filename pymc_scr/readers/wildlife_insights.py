"""Read an export from Wildlife Insights."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from pymc_scr._docstrings import shared_arguments
from pymc_scr._support import listing, warn
from pymc_scr.data.files import PathLike
from pymc_scr.data.moments import without_midnight
from pymc_scr.data.survey import Survey
from pymc_scr.data.table import Table, TableLike
from pymc_scr.readers import deployments
from pymc_scr.readers.packages import Package
from pymc_scr.readers.reading import RECORD_COLUMNS, RECORD_OPTIONS, Reading

FUZZED = 11_000.0  # metres, by which a sensitive species' coordinates are moved
_DEPLOYMENTS = {
    "deployment": "deployment_id",
    "place": "placename",
    "start": "start_date",
    "end": "end_date",
}
_IMAGES = {"time": "timestamp", "count": "number_of_objects", "event": "image_id"}
_SEQUENCES = {"time": "start_time", "count": "group_size", "event": "sequence_id"}


@shared_arguments(RECORD_OPTIONS)
def read_wildlife_insights(export: PathLike | Mapping[str, TableLike], **options: Any) -> Survey:
    """Read an export from Wildlife Insights.

    Deployments with one ``placename`` are one detector. Each image is a detection, unless
    `event_interval` merges them or the project is one of sequences. A species is named by its
    common name, or by its genus and species.

    Parameters
    ----------
    export : path or dict
        The export's zip file or folder, or a mapping with the tables ``deployments`` and ``images``
        or ``sequences``.

    Returns
    -------
    Survey
        The records on occasions, with each detector's effort as its usage.
    """
    reading, tables = Reading.of(options), export if isinstance(export, Mapping) else _open(export)
    if "deployments" not in tables or not {"images", "sequences"} & set(tables):
        lacking = "images" if "deployments" in tables else "deployments"
        raise ValueError(f"The export has no {lacking!r}.")
    known = deployments.COLUMNS
    stations = reading.open(tables["deployments"], "deployments", known, **_DEPLOYMENTS)
    stations.need("deployment", "start", "end")
    for name in ("start", "end"):  # a date alone is exported as its midnight
        stations.frame[name] = without_midnight(stations.series(name))
    if "fuzzed" in stations:
        stations.frame["uncertainty"] = stations.flags("fuzzed").astype(bool) * FUZZED
    state = stations.series("camera_functioning").dropna().str.casefold()
    failed = stations.frame.index.isin(state.index[state != "camera functioning"])
    if failed.any():
        warn(
            f"The cameras of {listing(stations.labels('deployment')[failed])} failed. They "
            "count as working until their end_date: correct that, or give outages=."
        )
    rows, of_images = _records(reading, tables)
    _name_species(rows, reading.species)
    if "sex" in rows:
        rows.frame["sex"] = rows.text("sex", ("", "unknown", "mixed", "na"))
    if of_images and reading.event_interval is None and reading.kind == "count":
        warn(
            "Each image counts as a detection. To merge bursts, give event_interval='30min' or so."
        )
    return deployments.survey_of_deployments(reading, rows, stations)


def _records(reading: Reading, tables: Mapping[str, TableLike]) -> tuple[Table, bool]:
    """Return the sequences and the images that belong to none, and whether there are any such."""
    known, found = (*RECORD_COLUMNS, "deployment", "genus"), {}
    for name, own in (("sequences", _SEQUENCES), ("images", _IMAGES)):
        if name in tables:
            usual = {"deployment": "deployment_id", "individual": "individual_id"} | own
            found[name] = reading.open(tables[name], name, known, **usual)
    if len(found) == 2:
        _fold_images(*found.values())
        found = {name: x for name, x in found.items() if len(x)} or {"": found["sequences"]}
    for table in found.values():
        table.need("deployment", "time")
    rows, *others = found.values()
    for other in others:
        rows.stack(other)
    return rows, "images" in found


def _fold_images(sequences: Table, images: Table) -> None:
    """Take out the images that belong to sequences.

    A sequence that names no animal gets the name on its images, if they agree.
    """
    labelled = "sequence_id" in images
    ours, theirs = ("sequence_id", "event") if labelled else ("deployment", "deployment")
    images.need(ours)
    sequences.need(theirs)
    owner, owners = pd.Series(images.text(ours)), pd.Series(sequences.labels(theirs))
    inside = owner.isin(owners).to_numpy()
    if not labelled and inside.any():
        warn(
            f"Left out the {inside.sum()} images of {listing(owner[inside].unique())}, which have "
            "sequences. Without a column 'sequence_id', all their images are taken to be in those."
        )
    if labelled and "individual" in images:
        names = pd.Series(images.text("individual")).groupby(owner)
        only = owners.map(names.first()[names.nunique() == 1]).where(~owners.duplicated(keep=False))
        own = pd.Series(sequences.text("individual") if "individual" in sequences else only)
        sequences.frame["individual"] = own.where(own.notna(), only).to_numpy(object)
    images.keep(~inside)
    images.frame = images.frame.drop(columns="sequence_id", errors="ignore")


def _open(path: PathLike) -> dict[str, TableLike]:
    package, tables = Package(path, r"deployments\.csv"), {}
    for name in ("deployments", "images", "sequences"):
        if files := package.matching(rf"{name}(_\d+)*\.csv"):  # large projects' come in parts
            tables[name] = package.joined(files)
    return dict(tables)


def _name_species(rows: Table, wanted: str | None) -> None:
    """Keep the rows that show something, under the kind of name that the user gave."""
    genus, species, common = map(rows.series, ("genus", "species", "common_name"))
    names = (genus.fillna("") + " " + species.fillna("")).str.strip().replace("", None)
    for other in (common, species):
        if (other.dropna().astype(str).str.casefold() == str(wanted).casefold()).any():
            names = other
    rows.frame["species"] = names.where(names.notna(), common)
    shown = rows.frame["species"].notna() & (rows.frame["species"] != "Blank")
    if "is_blank" in rows:
        shown &= ~rows.flags("is_blank").astype(bool)
    rows.keep(shown.to_numpy())
