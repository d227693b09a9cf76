"""What each survey, by itself, says about which animals were there."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import pandas as pd

from pymc_scr._support import listing, warn
from pymc_scr.data.sessions import rows_of
from pymc_scr.data.sides import history_sides
from pymc_scr.data.tags import Tag
from pymc_scr.spec.source import Key, SourceSpec
from pymc_scr.spec.survey import SurveySpec

LEFT, RIGHT, WHOLE = 1, 2, 3  # how much of an animal a label stands for
SIDES = {"left": LEFT, "right": RIGHT, "complete": WHOLE}


@dataclass
class Claims:
    """What one survey's tables say, with the animals in the order in which they appear there.

    Attributes
    ----------
    histories
        The labels of the detections that the model keeps, and how much of an animal each is.
    set_aside
        The labels with fewer than `min_detections`.
    collared, listed, tagged
        The animals that have fixes, that are listed as known, and that wear each of its tags.
    knew
        Those of the listed and tagged animals that were marked before this survey began.
    """

    source: SourceSpec
    histories: dict[Key, int] = field(default_factory=dict)
    set_aside: set[Key] = field(default_factory=set)
    collared: list[Key] = field(default_factory=list)
    listed: list[Key] = field(default_factory=list)
    tagged: dict[Key, list[str]] = field(default_factory=dict)
    knew: set[Key] = field(default_factory=set)

    @property
    def marked(self) -> list[Key]:
        """The animals that it lists as known, or that wear its tags."""
        return list(dict.fromkeys([*self.listed, *self.tagged]))

    @property
    def reads_tags(self) -> bool:
        """Whether some of its labels may exist only because the animal was marked beforehand."""
        return self.source.identity == "partial"

    @property
    def identified(self) -> set[Key]:
        """The animals that it would have labelled even if it had known none."""
        return self.histories.keys() - (self.knew if self.reads_tags else set())


def individuals_of(source: SourceSpec) -> pd.DataFrame:
    """A source's table of individuals, which is empty if it has none or uses no labels."""
    nobody = pd.DataFrame({"individual": []})
    return source.tables.get("individuals", nobody) if source.uses_labels else nobody


def listed_by(source: SourceSpec, column: str | None = None) -> list[Key]:
    """The animals in a source's table of individuals: all, or those for which a column is true."""
    table = individuals_of(source)
    if column is not None:
        table = table[table[column].eq(True)] if column in table else table[:0]
    return [
        source.key(t, name)
        for t, session in sorted(zip(source.covered, source.session_labels, strict=True))
        for name in table["individual"][rows_of(table, session)]
    ]


def gather_claims(sources: Sequence[SourceSpec]) -> list[Claims]:
    """Read what each source's tables say about its animals."""
    found = list(map(_own_claims, sources))
    detected = {
        (key.catalogue, key.label) for one in found for key in (*one.histories, *one.set_aside)
    }
    for claims in found:
        _add_listed(claims, detected, alone=len(found) == 1)
        _add_tags(claims)
    _drop_lists_drawn_up_afterwards(found)
    return found


def _own_claims(source: SourceSpec) -> Claims:
    """The animals that a source's records are of."""
    claims, records = Claims(source), source.records
    if not isinstance(source, SurveySpec):
        animals = records.groupby(["t", "individual"]).indices
        claims.collared = [source.key(t, name) for t, name in animals]
    elif source.identity != "latent":
        labels = records["cue" if source.identity == "cue" else "individual"]
        sides = history_sides(source.survey) if source.identity == "flanks" else "complete"
        animals = records.assign(side=sides).groupby([records["t"], labels], sort=False)
        table = animals.agg(side=("side", "first"), size=("count", "sum"))
        for (t, name), side, size in table.itertuples():
            key = source.key(t, str(name))
            if size >= source.min_detections:
                claims.histories[key] = SIDES[side]
            else:
                claims.set_aside.add(key)
    return claims


def _add_listed(claims: Claims, detected: set[tuple[str | None, str]], alone: bool) -> None:
    """Add the animals that a source's table of individuals lists as known beforehand."""
    source, table = claims.source, individuals_of(claims.source)
    unseen = [name for name in table["individual"] if (source.catalogue, name) not in detected]
    # A list with animals that nothing detected was not drawn up from the detections.
    implied = claims.reads_tags and "known" not in table and bool(unseen)
    claims.listed = listed_by(source, None if implied else "known")
    claims.knew |= set(claims.listed)
    if implied and not alone:
        warn(
            f"The individuals of {source.title!r} have no column 'known', and {listing(unseen)} "
            "were never detected, so all of them count as known beforehand. Add that column to "
            "say which were."
        )
    if (
        not source.uses_labels
        and pd.Series(source.tables.get("individuals", {}).get("known")).any()
    ):
        warn(
            f"{source.title!r} uses no labels, so the animals that its individuals table lists as "
            "known play no part in this model."
        )


def _add_tags(claims: Claims) -> None:
    """Add the wearers of a source's tags, and note which of them it knew from the start."""
    source, sessions = claims.source, claims.source.population.sessions
    for tag in source.tags if isinstance(source, SurveySpec) else ():
        if odd := set(tag.wearers.get("session", ())) - {*sessions}:
            raise ValueError(f"wearers names session {listing(odd)}, which the survey lacks.")
        for t in range(len(sessions)) if "session" in tag.wearers else sorted(source.covered):
            for name in tag.animals(sessions[t]):
                claims.tagged.setdefault(source.key(t, name), []).append(tag.column)
            if t in source.covered:
                known = _wearing_from_before(claims, tag, t)
                claims.knew |= {source.key(t, name) for name in known}


def _wearing_from_before(claims: Claims, tag: Tag, t: int) -> set[str]:
    """The animals that a survey knew by a tag, which leaves out any that it may have tagged."""
    session, records = claims.source.population.sessions[t], claims.source.records
    if claims.reads_tags:
        return set(tag.animals(session))
    wearers = tag.wearers[rows_of(tag.wearers, session)]
    earlier = set(wearers["individual"][wearers["first_occasion"] < 1])
    on_the_day = set(tag.animals(session, 1)) - earlier
    caught = set(records["individual"][(records["t"] == t) & (records["k"] <= 0)])
    return earlier if on_the_day <= caught else earlier | on_the_day


def _drop_lists_drawn_up_afterwards(found: list[Claims]) -> None:
    """Ignore a list of known animals that is just those detected, as no random sample would be."""

    def labels(*groups: Iterable[Key]) -> frozenset[tuple[str | None, str]]:
        return frozenset((key.catalogue, key.label) for keys in groups for key in keys)

    alike: dict[frozenset[tuple[str | None, str]], list[Claims]] = {}
    for claims in found:
        # Where some detections have no label, it may be just the tagged animals that can have one.
        by_tag = claims.reads_tags or (claims.source.identity == "thinned" and claims.tagged)
        if claims.knew and not by_tag:
            alike.setdefault(labels(claims.knew), []).append(claims)
    for knew, group in alike.items():
        kept = labels(*(claims.histories for claims in group))
        if knew in (kept, kept | labels(*(claims.set_aside for claims in group))):
            warn(
                "The animals listed as known or tagged are just those that were detected, so the "
                "list is taken to be drawn up from the detections, and `known` is not used."
            )
            for claims in group:
                claims.listed, claims.knew = [], set()
