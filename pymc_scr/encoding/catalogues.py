"""Merge the parts' fragments: a label is one animal in all the parts of a catalogue.

The labels of one catalogue name animals, which then have fixed slots. Those of any other are
fragments whose owners are latent, and no animal owns two of the same catalogue and side.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, permutations

import numpy as np

from pymc_scr._support import Array, listing, warn
from pymc_scr.encoding.grouping import WHOLE, Fragment, Grouping
from pymc_scr.structure.whole import Whole

Key = tuple[str | None, int, str]  # a catalogue, a session and a label


@dataclass(frozen=True)
class Roster:
    """A population's fragments, and the animals that they name."""

    fragments: list[Fragment]
    names: list[list[str]]  # by session, in the order of their slots
    labelled: dict[Key, Fragment]
    events: list[tuple[int, Hashable, Fragment]]  # each with its part and its label there
    n_chosen: Array  # session × sample, as is the next; see `_samples`
    n_passed_over: Array


def merge(whole: Whole, groupings: Sequence[Grouping], titles: Sequence[str]) -> Roster:
    """Join the parts' groupings, which are left as they were. `titles` name the parts."""
    catalogues = [part.catalogue for part in whole.parts]
    naming = _naming_catalogue(catalogues, groupings)
    members: dict[Key | Fragment, list[Fragment]] = {}
    for catalogue, grouping in zip(catalogues, groupings, strict=True):
        for f in grouping.fragments:
            members.setdefault(f if f.label is None else (catalogue, f.g, f.label), []).append(f)
    for catalogue, grouping in zip(catalogues, groupings, strict=True):
        _add_listed(members, catalogue, grouping)
    joined = {key: _join(whole, pieces, titles) for key, pieces in members.items()}
    labelled = {key: f for key, f in joined.items() if isinstance(key, tuple)}
    names: list[list[str]] = [[] for _ in whole.population.sessions]
    for (catalogue, g, label), f in labelled.items():
        if catalogue == naming and f.side == WHOLE:
            f.anchor = len(names[g])
            names[g].append(label)
    for key, f in joined.items():
        if f.anchor >= 0 or isinstance(key, Fragment):
            f.side = 0
            continue
        f.side <<= 2 * catalogues.index(key[0])
        f.barred |= frozenset(names[f.g] if key[0] == naming else ())
    became = {piece: joined[key] for key, pieces in members.items() for piece in pieces}
    for f in joined.values():
        f.poolable &= all(became[other].anchor >= 0 for other in f.apart)
        rivals = [became[other] for other in (*f.apart, *f.simultaneous) if f.anchor < 0]
        f.barred |= {str(other.label) for other in rivals if other.anchor >= 0}
        f.apart = [other for other in rivals if other.anchor < 0]
    events = [
        (part, label, became[f])
        for part, grouping in enumerate(groupings)
        for label, f in grouping.events.items()
    ]
    listed = {f for _, _, f in events}
    events += [
        (f.runs[0][0], whole.population.session_label(f.g, f.label), f)
        for f in labelled.values()
        if f.anchor < 0 and f not in listed
    ]
    _warn_of_strangers(catalogues, groupings, titles)
    fragments = list(joined.values())
    return Roster(fragments, names, labelled, events, *_samples(whole, groupings, fragments))


def _naming_catalogue(catalogues: list[str | None], groupings: Sequence[Grouping]) -> str | None:
    """Animals that are known to be present must have slots, so their catalogue is the one."""
    pairs = list(zip(catalogues, groupings, strict=True))
    known = {c for c, one in pairs if one.known or not all(f.detected for f in one.fragments)}
    if len(known) > 1:
        raise ValueError(
            f"The catalogues {listing(sorted(known, key=str))} each have tagged, known or collared "
            "animals, and only one can. Put those surveys in one catalogue."
        )
    for (catalogue, one), (other, marking) in permutations(pairs, 2):
        caught = {(f.g, f.label) for f in marking.fragments}
        if catalogue != other and one.known and one.known == caught:
            raise ValueError(
                "The tagged or known animals are those of a survey in another catalogue, so the "
                "model cannot tell that they were marked there. Put both in one catalogue."
            )
    used = [c for c, one in pairs if any(f.label is not None for f in one.fragments)]
    return known.pop() if known else None if None in used or not used else used[0]


def _join(whole: Whole, pieces: list[Fragment], titles: Sequence[str]) -> Fragment:
    first, marks = pieces[0], np.max([piece.marks for piece in pieces], axis=0)
    if len(pieces) == 1:
        return replace(first)
    for at, (mark, levels) in enumerate(whole.population.marks.items()):
        seen = {levels[p.marks[at]]: titles[p.runs[0][0]] for p in pieces if p.marks[at] >= 0}
        if len(seen) > 1:
            said = " but ".join(f"{level!r} in {title!r}" for level, title in seen.items())
            raise ValueError(f"Contradictory marks for {first.title}: {mark} is {said}.")
    return replace(
        first,
        runs=[run for piece in pieces for run in piece.runs],
        places=np.concatenate([piece.places for piece in pieces]),
        marks=marks,
        side=int(np.bitwise_or.reduce([piece.side for piece in pieces])),
        detected=any(piece.detected for piece in pieces),
        apart=[other for piece in pieces for other in (*piece.apart, *piece.simultaneous)],
        readings=[reading for piece in pieces for reading in piece.readings],
    )


def _samples(
    whole: Whole, groupings: Sequence[Grouping], fragments: list[Fragment]
) -> tuple[Array, Array]:
    """Count the named animals that no modelled survey revealed, which are taken to be random.

    Each list of known animals is a sample, from the shortest up. It is picked among the animals
    that are on no earlier list, and that no survey with less of the list detected: such a survey
    may be where they were marked. The last sample is the rest that were never detected, such as
    collared ones, picked among the animals with no name.
    """
    lists = sorted(dict.fromkeys(frozenset(one.known) for one in groupings if one.known), key=len)
    chosen, passed_over = np.zeros((2, len(whole.population.sessions), len(lists) + 1), int)
    for g in range(len(chosen)):
        named = [f for f in fragments if f.anchor >= 0 and f.g == g]
        detected, earlier = {f.label for f in named if f.detected}, set[str | None]()
        for at, known in enumerate({name for own, name in one if own == g} for one in lists):
            for one in groupings:
                if {name for own, name in one.known if own == g} < known:
                    earlier |= detected & {
                        f.label for f in one.fragments if f.g == g and f.detected
                    }
            chosen[g, at], passed_over[g, at] = len(known - earlier), len(earlier)
            earlier |= known
        passed_over[g, -1] = len(earlier | detected)
        chosen[g, -1] = len(named) - passed_over[g, -1]
    return chosen, passed_over


def _add_listed(
    members: dict[Key | Fragment, list[Fragment]], catalogue: str | None, grouping: Grouping
) -> None:
    """Give animals that other parts recorded the marks that this one lists for them."""
    for f in grouping.listed:
        members.get((catalogue, f.g, str(f.label)), []).append(f)
    recorded = {key[2] for key in members if isinstance(key, tuple) and key[0] == catalogue}
    if unused := list(dict.fromkeys(f.label for f in grouping.listed if f.label not in recorded)):
        warn(
            f"{listing(unused)} in the individuals table were never detected, and play no part "
            "in this model. Give them known=True if they were known to be present beforehand."
        )


def _warn_of_strangers(
    catalogues: list[str | None], groupings: Sequence[Grouping], titles: Sequence[str]
) -> None:
    """Parts whose labels no chain of shared ones connects were probably labelled apart."""
    labels = [{(f.g, f.label) for f in one.fragments if f.label is not None} for one in groupings]
    circle = list(range(len(labels)))
    pairs = [
        (a, b)
        for a, b in combinations(range(len(labels)), 2)
        if catalogues[a] == catalogues[b] and {g for g, _ in labels[a]} & {g for g, _ in labels[b]}
    ]
    for a, b in pairs:
        if labels[a] & labels[b]:
            circle = [circle[a] if one == circle[b] else one for one in circle]
    for a, b in [(a, b) for a, b in pairs if circle[a] != circle[b]][:1]:
        warn(
            f"{titles[a]!r} and {titles[b]!r} are in one catalogue but share no label, so the "
            "model takes their animals to be all different, which raises N. If their labels "
            "cannot be compared, give one of them its own catalogue=."
        )
