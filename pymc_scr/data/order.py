"""The order of sessions, which ``session_index`` and every array by session follow."""

from collections.abc import Collection, Iterable, Sequence
from itertools import pairwise
from typing import Any

from pymc_scr._support import listing, warn
from pymc_scr.data.spelling import label, natural_order


def stated_order(given: Iterable[Any] | None) -> tuple[str, ...]:
    """Return a user's `session_order` as labels."""
    if isinstance(given, str | set | frozenset) or not isinstance(given, Iterable | None):
        raise TypeError(f"session_order must be a list of the sessions, not {given!r}.")
    labels = () if given is None else tuple(str(label(one)) for one in given)
    if len(set(labels)) < len(labels):
        raise ValueError(f"session_order lists a session twice: {listing(labels)}.")
    return labels


def warn_of_misspelt(order: Sequence[str], sessions: Sequence[str]) -> None:
    """Warn if a stated order lacks one of the sessions. It may have other surveys' too."""
    if order and len(sessions) > 1 and (lacking := [one for one in sessions if one not in order]):
        warn(
            f"session_order lacks {listing(lacking)}, so the sessions are taken in the order "
            f"{listing(sessions, 20)}."
        )


def order_sessions(labels: Collection[str], orders: Iterable[Sequence[str]]) -> list[str]:
    """Sort sessions, unless that goes against one of the stated `orders`."""
    stated, left = [list(order) for order in orders if order], natural_order(labels)
    if len(left) < 2 or all(agree(order, left) for order in stated):
        return left
    # Merge the stated orders: next is a session that none of them puts after one still waiting.
    waiting = [[one for one in order if one in labels] for order in stated]
    steps = {pair for order in waiting for pair in pairwise(order)}
    found: list[str] = []
    while waiting := [order for order in waiting if order]:
        free = (own[0] for own in waiting if not any(own[0] in order[1:] for order in waiting))
        found.append(next(free, waiting[0][0]))
        waiting = [[one for one in order if one != found[-1]] for order in waiting]
    found += [one for one in left if one not in found]
    if not all(agree(order, found) for order in stated) or set(pairwise(found)) - steps:
        warn(
            f"The sessions are taken in the order {listing(found, 20)}, as the stated orders "
            "disagree or leave some out. Give each Survey the same session_order=, with them all."
        )
    return found


def agree(one: Sequence[str], other: Sequence[str]) -> bool:
    """Whether the sessions that two orders share come in the same order in both."""
    return [s for s in one if s in other] == [s for s in other if s in one]
