"""Each labelled animal's classes, from every table that has a word on them."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from functools import cache

import numpy as np
import pandas as pd

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.marks import mark_codes, mark_tables
from pymc_scr.data.spelling import header_key
from pymc_scr.identity.claims import Claims, Key
from pymc_scr.spec.population import PopulationSpec

Classes = dict[Key, int]  # of one mark
_OF_WEARERS = ["individual", "session", "sex"]


def settle_marks(
    population: PopulationSpec, claims: Sequence[Claims], animals: Collection[Key]
) -> dict[Key, Array]:
    """Return each animal's level of each mark, or -1 where no table gives it."""
    found = {key: np.full(len(population.marks), -1) for key in animals}
    for at, mark in enumerate(population.marks):
        if mark not in population.hidden:
            said = _in_own_sessions(population, claims, mark)
            said |= _from_other_sessions(population, mark, said, animals)
            for key in said.keys() & found.keys():
                found[key][at] = said[key]
    return found


def _in_own_sessions(population: PopulationSpec, claims: Sequence[Claims], mark: str) -> Classes:
    """Each animal's class of a mark, as the tables of its own sessions give it."""
    first: dict[Key, tuple[int, str]] = {}
    for one in claims:
        for key, level, where in _statements(one, mark):
            where += f" of {one.source.title!r}" * (len(claims) > 1)
            earlier, source = first.setdefault(key, (level, where))
            if earlier != level:
                levels = population.marks[mark]
                raise ValueError(
                    f"Contradictory marks for individual {key.label!r}: {mark} is "
                    f"{levels[level]!r} in {where}, but {levels[earlier]!r} in {source}."
                )
    return {key: level for key, (level, _) in first.items()}


def _statements(claims: Claims, mark: str) -> Iterator[tuple[Key, int, str]]:
    """Yield an animal, its class and where that stands, for all that one source is certain of."""
    source = claims.source
    position = {session: t for t, session in enumerate(source.population.sessions)}
    position |= dict(zip(source.session_labels, source.covered, strict=True))
    tables = [*reversed(mark_tables(source.tables).items())]
    tables += [("wearers", tag.wearers.filter(_OF_WEARERS)) for tag in getattr(source, "tags", ())]
    for name, table in tables if source.uses_labels else ():
        if name == "detections" and mark in getattr(source, "misread", ()):
            continue
        labels = table.get("individual", pd.Series(None, table.index, object))
        if name == "detections":
            labels = source.records["individual"].combine_first(labels).reindex(table.index)
        levels = mark_codes(table, {mark: source.population.marks[mark]})[:, 0]
        rows = pd.DataFrame({"label": labels, "level": levels, "session": table.get("session")})
        rows = rows[labels.notna() & (levels >= 0)].drop_duplicates()
        for row, label, level, session in rows.itertuples():
            where = "the individuals table" if name == "individuals" else f"{name} row {row}"
            for t in [position[session]] if "session" in table else source.covered:
                yield source.key(t, label), level, where


def _from_other_sessions(
    population: PopulationSpec, mark: str, said: Classes, animals: Collection[Key]
) -> Classes:
    """Fill the gaps from sessions in the same area, if the mark lasts from one to the next."""

    @cache
    def overlap(g: int, h: int) -> bool:
        one, other = population.strata[g].space, population.strata[h].space
        return one is other or (one.geometry & other.geometry).area > 0

    by_label = defaultdict(list)
    for key, level in said.items():
        by_label[key.catalogue, key.label].append((key.stratum, level))

    def levels(key: Key) -> set[int]:
        return {level for g, level in by_label[key.catalogue, key.label] if overlap(g, key.stratum)}

    changing = [key.label for key in said if len(levels(key)) > 1]
    filled = {
        key: levels(key).pop() for key in animals if key not in said and len(levels(key)) == 1
    }
    gaps = listing(dict.fromkeys(key.label for key in filled))
    if filled and changing:
        warn(
            f"The {mark} of {changing[0]!r} differs between sessions, so no animal's is carried "
            f"from one session to another, and it is missing for {gaps} in some."
        )
        return {}
    if filled and header_key(mark) != "sex":
        warn(
            f"The {mark} of {gaps} is missing in some sessions, and is taken from the others. If "
            "it can change, as an age does, give it in every session, or give each session labels "
            "of its own."
        )
    return filled
