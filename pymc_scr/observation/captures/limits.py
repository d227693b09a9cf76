"""What limits the owners of fragments: tags, deaths and binary detectors."""

from collections import defaultdict
from itertools import combinations

import numpy as np

from pymc_scr.data.tags import Tag, wearer_lookup
from pymc_scr.identity.fragments import Fragment, Sighting
from pymc_scr.observation.captures.histories import has_latent_response
from pymc_scr.observation.common.readings import table_of
from pymc_scr.observation.common.records import Records


def with_limits(records: Records, fragments: list[Fragment]) -> list[Fragment]:
    """Add to a survey's fragments the limits that its tags, deaths and detectors put on owners."""
    for tag in records.spec.tags:
        _apply_tag(records, fragments, tag)
    _apply_deaths(records, fragments)
    apply_cells(records, fragments)
    return fragments


def _apply_tag(records: Records, fragments: list[Fragment], tag: Tag) -> None:
    """Give fragments the limits, or the fallible sightings, that follow from one tag."""
    spec, occasion = records.spec, records.frame["k"].to_numpy() + 1
    seen = tag.seen(records.survey).loc[records.labels].to_numpy()
    times = list(spec.tables["detections"].reindex(index=records.labels, columns=["time"])["time"])
    table = np.array(spec.misread.get(tag.column, np.eye(2)))  # true by seen, `present` first
    sightings: dict[tuple[int, frozenset[str], int], Sighting] = {}
    wearers_at = wearer_lookup(tag)
    for f in fragments:
        session = spec.sessions[f.session]
        for row in (row for row in f.rows_of(spec.index) if seen[row] is not None):
            where, shown = f"detections row {records.labels[row]}", int(not seen[row])
            if not occasion[row] and not tag.throughout(session):
                raise ValueError(f"{where} needs an occasion, as {tag.column!r} has periods.")
            wearers = wearers_at(session.label, occasion[row] or None, times[row], seen[row])
            if f.label is not None and not table[int(f.label not in wearers), shown]:
                advice = " If tags can be overlooked, give misread=." if f.label in wearers else ""
                raise ValueError(
                    f"Contradictory marks in {where}: {f.title} "
                    f"{'wore' if f.label in wearers else 'did not wear'} {tag.column!r} at that "
                    f"time.{advice}"
                )
            if tag.column in spec.misread:
                at = {tag.column: np.arange(2), f"{tag.column}_seen": shown}
                new = Sighting(wearers, spec.locate(table_of(tag.column), at), table[:, shown])
                f.sightings.append(sightings.setdefault((f.session, wearers, shown), new))
            else:  # A single flank has a label, but needs this limit too.
                _limit(f, wearers, seen[row])


def _limit(f: Fragment, wearers: frozenset[str], tagged: bool) -> None:
    """Restrict a fragment's owner to the wearers of a tag, or to the other animals."""
    if tagged:
        f.only = wearers if f.only is None else f.only & wearers
    else:
        f.barred |= wearers


def _apply_deaths(records: Records, fragments: list[Fragment]) -> None:
    """Keep each animal that died apart from the fragments with later detections."""
    died, k = records.frame["died"].to_numpy(), records.frame["k"].to_numpy()
    rows = {f: f.rows_of(records.spec.index) for f in fragments if f.size} if died.any() else {}
    for dead, own in ((f, own) for f, own in rows.items() if died[own].any()):
        last = k[own][died[own]].min()
        if k[own].max() > last:
            row = records.labels[own[k[own].argmax()]]
            raise ValueError(
                f"detections row {row} is linked to {dead.title}, which had died by then."
            )
        for f in (f for f in rows if f.session == dead.session and k[rows[f]].max() > last):
            if f.label is None or not f.side & dead.side:
                f.apart.append(dead)
                dead.apart.append(f)


def apply_cells(records: Records, fragments: list[Fragment]) -> None:
    """Detections at one detector on one occasion are independent only if counts are Poisson.

    Otherwise only one of them can be pooled, and at a binary detector all are of different animals.
    """
    spec, keys = records.spec, records.frame[["t", "j", "k"]].to_numpy().tolist()
    binary, cells = spec.kind == "proximity", defaultdict(list)
    if spec.whole_histories or not (binary or "alpha" in spec.dims or has_latent_response(spec)):
        return
    for f in fragments:
        f.poolable &= not has_latent_response(spec)
        for row in f.rows_of(spec.index):
            cells[tuple(keys[row])].append((f, row))
    for members in cells.values():
        for f in [f for f, _ in members if f.poolable][1:]:
            f.poolable = False
        for (a, _), (b, row) in combinations(members if binary else (), 2):
            if a is b:
                raise ValueError(
                    f"detections row {records.labels[row]}: must_link puts one animal twice at a "
                    "binary detector on one occasion."
                )
            a.simultaneous.append(b)
            b.simultaneous.append(a)
