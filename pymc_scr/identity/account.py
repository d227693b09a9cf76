"""The account itself: every label of every catalogue, settled once for the whole model."""

from collections.abc import Sequence
from dataclasses import dataclass

from pymc_scr._support import Array, listing
from pymc_scr.identity.claims import WHOLE, Claims, Key, gather_claims, listed_by
from pymc_scr.identity.classes import settle_marks
from pymc_scr.identity.fieldwork import DETECTED, Fieldwork, reconstruct
from pymc_scr.spec.model import ModelSpec


@dataclass(frozen=True)
class Animal:
    """What is settled about one label in one stratum."""

    slot: int  # its place among the stratum's named animals, or -1 if its owner is latent
    known_as: str
    marks: Array  # by mark: the level that is certain, or -1
    # LEFT, RIGHT or WHOLE: the flanks that its label covers. A flank has one label in a catalogue.
    side: int


@dataclass(frozen=True)
class Account:
    """Who is who in a population.

    The labels of one catalogue name animals, which then have fixed slots. Any other catalogue's
    labels, and single flanks, have latent owners.
    """

    catalogue: str | None  # the one that names them
    animals: dict[Key, Animal]
    names: list[list[str]]  # by stratum, in the order of their slots
    claims: list[Claims]  # by source
    fieldwork: Fieldwork


def settle_account(model_spec: ModelSpec) -> Account:
    """Work out who is who, from all the tables of all the sources."""
    claims = gather_claims(model_spec.sources)
    catalogue, sides = _naming_catalogue(claims), _sides(claims)
    present = {key for one in claims for key in (*one.marked, *one.collared)}
    named: list[list[Key]] = [[] for _ in model_spec.population.strata]
    slots = {}
    for key, side in sides.items():
        if key.catalogue == catalogue and (side == WHOLE or key in present):
            slots[key] = len(named[key.stratum])
            named[key.stratum].append(key)
    fieldwork = reconstruct(claims, named)
    marks = settle_marks(model_spec.population, claims, sides)
    animals = {
        key: Animal(slots.get(key, -1), fieldwork.known_as.get(key, DETECTED), marks[key], side)
        for key, side in sides.items()
    }
    names = [[key.label for key in own] for own in named]
    return Account(catalogue, animals, names, claims, fieldwork)


def _naming_catalogue(claims: Sequence[Claims]) -> str | None:
    """The catalogue whose labels name animals.

    Animals that are known to be present must have slots, so it is theirs if there are any.
    """
    known = {one.source.catalogue for one in claims if one.marked or one.collared}
    if len(known) > 1:
        raise ValueError(
            f"The catalogues {listing(sorted(known, key=str))} each have tagged, known or collared "
            "animals, and only one can. Put those surveys in one catalogue."
        )
    used = known or {one.source.catalogue for one in claims if one.histories}
    return None if None in used or not used else min(map(str, used))


def _sides(claims: Sequence[Claims]) -> dict[Key, int]:
    """Every label, in order of appearance, with the flanks that its catalogue has of it."""
    sides: dict[Key, int] = {}
    for one in claims:
        first = one.marked if one.reads_tags else []
        for key in (*first, *one.histories, *one.marked, *one.collared):
            sides.setdefault(key, 0)
    flanks = [one for one in claims if one.source.identity == "flanks"]
    complete = {key for one in flanks for key in listed_by(one.source, "complete")}
    for one in claims:
        for key in one.identified:
            sides[key] |= one.histories[key]
    for one in flanks:
        for key in one.knew - complete:
            if one.histories.get(key, WHOLE) != WHOLE:
                raise ValueError(
                    f"individual {key.label!r} is known beforehand, so list it as complete too."
                )
    complete |= {key for one in flanks for key in one.knew}
    return sides | dict.fromkeys(complete & sides.keys(), WHOLE)
