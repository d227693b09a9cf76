"""Signs that the labels of a study do not mean what the model takes them to."""

from collections.abc import Sequence
from itertools import combinations, permutations

import numpy as np
from scipy import special
from scipy.cluster.hierarchy import DisjointSet

from pymc_scr._support import Array, listing, warn
from pymc_scr.data.tags import was_put_on_by
from pymc_scr.identity.account import Account
from pymc_scr.identity.claims import Claims, Key, individuals_of
from pymc_scr.identity.fieldwork import COLLARED, DETECTED, ELSEWHERE, SAMPLED
from pymc_scr.spec.survey import SurveySpec

MANY_KNOWN = 10  # from which it is a surprise if a survey detects them all


def check_account(account: Account) -> None:
    """Refuse an account that cannot be modelled, and warn of one that is probably not meant."""
    _check_tags_catalogue(account.claims)
    _check_sequence(account)
    _warn_of_partial_lists(account)
    _warn_of_a_sample_all_caught(account)
    _warn_of_picks_that_were_caught(account)
    _warn_of_collars_in_the_core(account)
    _warn_of_strangers(account.claims)
    _warn_of_unused_individuals(account.claims)


def _check_tags_catalogue(claims: Sequence[Claims]) -> None:
    """A survey's tags must be in the catalogue of the survey that put them on."""
    for one, other in permutations(claims, 2):
        a, b = one.source, other.source
        if not (isinstance(a, SurveySpec) and isinstance(b, SurveySpec)):
            continue
        if a.catalogue != b.catalogue and any(was_put_on_by(tag, b.survey) for tag in a.tags):
            raise ValueError(
                f"The tags of {a.title!r} are on the animals of {b.title!r}, which is in "
                "another catalogue, so the model cannot tell that they were marked there. Put both "
                "in one catalogue."
            )


def _check_sequence(account: Account) -> None:
    """A survey cannot have read a tag that was put on after it."""
    marked = {key for one in account.claims for key in one.marked}
    later = {key for key in marked if account.animals[key].known_as == ELSEWHERE}
    for g, marking in enumerate(account.fieldwork.marking):
        for one in (account.claims[at] for at in marking):
            if one.reads_tags and (known := {key for key in one.knew & later if key.stratum == g}):
                unknown = {key for key in marked - one.knew if key.stratum == g}
                raise ValueError(
                    f"{one.source.title!r} identified animals of its own, and knew "
                    f"{_labels(known)} but not {_labels(unknown)}, so the model cannot tell which "
                    "were marked before it. List them all as known in its individuals table."
                )


def _warn_of_partial_lists(account: Account) -> None:
    """Warn of animals that only some surveys list as known.

    A tag's wearers are expected to come from another survey, but a list may be meant for all.
    """
    tagged = {key for one in account.claims for key in one.tagged}
    listed = {key for one in account.claims for key in one.listed}
    if doubtful := {key for key in listed - tagged if account.animals[key].known_as != SAMPLED}:
        warn(
            f"{_labels(doubtful)} are listed as known, but not in every survey. They may have been "
            "marked in the others, so the share of them that those caught is not used. If they "
            "were a random sample from before all the surveys, list them in every one."
        )


def _warn_of_a_sample_all_caught(account: Account) -> None:
    """A survey that detects every animal of a large random sample probably drew up the list."""
    sample = {key.label for key, one in account.animals.items() if one.known_as == SAMPLED}
    caught = {key.label for one in account.claims if one.knew for key in one.identified}
    if len(sample) >= MANY_KNOWN and sample <= caught:
        warn(
            f"All {len(sample)} animals known beforehand were detected. They count as a random "
            "sample, so that says that few animals were missed. If the list was drawn up from the "
            "detections, or the tags went on at capture, it makes N far too low."
        )


def _warn_of_picks_that_were_caught(account: Account) -> None:
    """An animal that was marked at the detectors lives near them, and is no random pick."""
    caught = {
        (key.catalogue, key.label)
        for one in account.claims
        for key in (one.identified | one.set_aside) - one.knew
    }
    picked = (key for key, one in account.animals.items() if one.known_as != DETECTED)
    if doubtful := {key for key in picked if (key.catalogue, key.label) in caught}:
        warn(
            f"{_labels(doubtful)} count as picked at random from the whole state space, but were "
            "detected in another session, or fewer than min_detections times. If they were marked "
            "then, they live near the detectors, and N is biased. Give the session the survey in "
            "which they were marked, with all of its detections."
        )


def _warn_of_collars_in_the_core(account: Account) -> None:
    """Collared animals with no other name should lie no nearer the detectors than the cells do."""
    sources, shares = [one.source for one in account.claims], dict[Key, float]()

    def remoteness(t: int, xy: Array) -> Array:
        return np.min([source.remoteness(t, xy) for source in sources], axis=0)

    for collars in (one.source for one in account.claims if one.collared):
        for t, rows in collars.records.groupby("t"):
            grid, means = collars.population.grids[t], rows.groupby("individual")[["x", "y"]].mean()
            of_cells = remoteness(t, grid.xy) - grid.spacing
            for name, own in zip(means.index, remoteness(t, means.to_numpy()), strict=True):
                key = collars.key(t, name)
                if own < np.inf and account.animals[key].known_as == COLLARED:
                    shares[key] = float(np.average(of_cells <= own, weights=grid.area))
    if shares and special.gammaincc(len(shares), -np.log([*shares.values()]).sum()) < 0.01:
        warn(
            f"The collared animals that no survey identified, {_labels(set(shares))}, live much "
            "nearer the detectors than a random pick from the state space would, as the model "
            "takes them to be. That biases N, upwards if identities are known. Model the survey "
            "that caught them, or leave their fixes out."
        )


def _labels(keys: set[Key]) -> str:
    return listing(sorted({key.label for key in keys}))


def _warn_of_strangers(claims: Sequence[Claims]) -> None:
    """Sources whose labels no chain of shared ones connects were probably labelled apart."""
    labels = [{*one.histories, *one.marked, *one.collared} for one in claims]
    places = [{(key.catalogue, key.stratum) for key in own} for own in labels]
    pairs = [(a, b) for a, b in combinations(range(len(claims)), 2) if places[a] & places[b]]
    circles = DisjointSet(range(len(claims)))
    for a, b in pairs:
        if labels[a] & labels[b]:
            circles.merge(a, b)
    if strangers := [pair for pair in pairs if not circles.connected(*pair)]:
        first, second = (claims[at].source.title for at in strangers[0])
        warn(
            f"{first!r} and {second!r} are in one catalogue but share no label, "
            "so the model takes their animals to be all different, which raises N. If their labels "
            "cannot be compared, give one of them its own catalogue=."
        )


def _warn_of_unused_individuals(claims: Sequence[Claims]) -> None:
    """Warn of listed individuals that are neither detected nor known to be present."""
    used = {
        (key.catalogue, key.label)
        for one in claims
        for key in (*one.histories, *one.set_aside, *one.marked, *one.collared)
    }
    for source in (one.source for one in claims):
        listed = individuals_of(source)["individual"].unique()
        if unused := [name for name in listed if (source.catalogue, name) not in used]:
            warn(
                f"{listing(unused)} in the individuals table were never detected, and play no part "
                "in this model. Give them known=True if they were known to be present beforehand."
            )
