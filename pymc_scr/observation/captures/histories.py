"""Tabulate capture histories as the terms of their likelihood, for each kind of detector.

An animal that is never detected has the likelihood exp(-H), with H the sum of effort × hazard.
Its detections multiply that by, with x = effort × hazard:

- count: x ** y / y!
- negative binomial: (x / (1 + x / alpha)) ** y / y!, times 1 + i / alpha for each i below y.
  Then H is the sum of alpha × log(1 + x / alpha)
- proximity, or a flank: the odds exp(x) - 1, which is x × exp(log_excess(x))
- multi: x × exp(log_excess(X)), with X the sum of x over all traps on that occasion

A death gives back the part of H that comes later. A behavioural response multiplies x by
`response` on the occasions after the first capture, both in H and in the factors above.
"""

from collections import Counter
from dataclasses import dataclass, field
from math import lgamma, log
from typing import Any

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment, starts
from pymc_scr.observation.captures.formulas import DAMPED, EXCESS, LINEAR, ZERO
from pymc_scr.observation.captures.layout import NEVER, Histories, Sums
from pymc_scr.observation.common.units import Channel
from pymc_scr.spec.survey import SurveySpec

Detection = tuple[int, int, float, int]  # These are its unit, count, effort and occasion.


def has_latent_response(spec: SurveySpec) -> bool:
    """Whether the kernels must find the first captures, as among unidentified detections."""
    known = spec.whole_histories and ("alpha" not in spec.dims or spec.population.M is None)
    return spec.behaviour is not None and not known


class SumTable:
    """Collects distinct weighted sums of hazards."""

    def __init__(self) -> None:
        self._index: dict[tuple[int, bytes, bytes, bytes], int] = {}
        self._entries: list[tuple[Array, Array, Array]] = []

    def add(self, link: int, units: Any, naive: Any, after: Any) -> int:
        """Return the number of the sum of (naive + response × after) × hazard over `units`."""
        units, naive, after = (np.ravel(a) for a in np.broadcast_arrays(units, naive, after))
        if len(units) > 1:
            used = (naive != 0) | (after != 0)
            units, at = np.unique(units[used], return_inverse=True)
            naive, after = (np.bincount(at, a[used], len(units)) for a in (naive, after))
        key = (link, units.tobytes(), naive.astype(float).tobytes(), after.astype(float).tobytes())
        if key not in self._index:
            self._index[key] = len(self._entries)
            self._entries.append((units, naive, after))
        return self._index[key]

    def tabulate(self) -> Sums:
        """Return the sums that have been added so far."""
        unit, naive, after = (
            np.concatenate([[], *(entry[i] for entry in self._entries)]) for i in range(3)
        )
        sizes = [len(entry[0]) for entry in self._entries]
        return Sums(start=starts(sizes), unit=unit, naive=naive, after=after)


@dataclass
class History:
    """One fragment's entries in `Histories`, and the log of its likelihood's constant factor."""

    detections: list[Detection] = field(default_factory=list)
    terms: Counter[tuple[int, int]] = field(default_factory=Counter)
    """The weight of each sum and link."""
    rising: list[int] = field(default_factory=list)
    last: int = NEVER
    n_after: int = 0
    log_constant: float = 0.0


class HistoryWriter:
    """Turns rows of a survey into `History` objects, and collects the sums that those use.

    If `coupled`, the kernels work out the response and the negative binomial's terms from all of
    an animal's detections; see coupling.py. A history then lists its detections, and has no terms.
    """

    def __init__(self, spec: SurveySpec, channels: dict[int, list[Channel]]) -> None:
        self.spec, self.channels, self.sums = spec, channels, SumTable()
        self.kind, self.dispersed = spec.kind, "alpha" in spec.dims
        self.j, self.k, self.died = (spec.records[name].to_numpy() for name in ("j", "k", "died"))
        self.both = (spec.records["flank"] == "both").to_numpy().astype(int)
        latent = spec.population.M is not None
        self.coupled = (self.dispersed and latent) or has_latent_response(spec)
        if (self.k < 0).any() and (self.dispersed or spec.behaviour or spec.varies_by("occasion")):
            raise ValueError("This model needs a column 'occasion' in the detections.")

    def write(self, t: int, rows: list[int]) -> History:
        """Return the history that some rows of a session make."""
        if not rows:
            return History()
        history = History(last=int(self.k[rows][self.died[rows]].min(initial=NEVER)))
        for row, count in self._by_cell(rows).items():
            j, k, channel = self.j[row], self.k[row], self.channels[t][self.both[row]]
            effort = channel.effort[j, k] if k >= 0 else channel.effort[j].sum()
            history.detections.append((int(channel.unit[j, k]), count, effort, k))
            history.log_constant += count * log(effort)
        if self.kind == "count" and len(rows) > 1:
            cells = Counter(zip(self.j[rows], self.k[rows], strict=True))
            history.log_constant -= sum(lgamma(count + 1) for count in cells.values())
        if not self.coupled:
            first = self._first_captures(t, rows)
            self._add_detection_terms(history, t, rows, first)
            self._add_exposure_terms(history, t, first)
            history.detections = _by_unit(history.detections)
        return history

    def _by_cell(self, rows: list[int]) -> Counter[int]:
        """Count rows. Negative binomial ones go with the first of their detector and occasion."""
        first: dict[object, int] = {}
        keys = zip(self.j[rows], self.k[rows], strict=True) if self.dispersed else rows
        return Counter(first.setdefault(key, row) for key, row in zip(keys, rows, strict=True))

    def _add(
        self, history: History, link: int, units: Any, naive: Any, after: Any, weight: int = 1
    ) -> None:
        """Add the term weight × link(sum) to a history."""
        history.terms[self.sums.add(link, units, naive, after), link] += weight

    def _first_captures(self, t: int, rows: list[int]) -> Array:
        """Return, by detector, the occasion after which the response holds, or infinity."""
        first = np.full(len(self.channels[t][0].effort), np.inf)
        if self.spec.behaviour:
            np.minimum.at(first, self.j[rows], self.k[rows])
        return np.full_like(first, first.min()) if self.spec.behaviour == "global" else first

    def _add_detection_terms(self, history: History, t: int, rows: list[int], first: Array) -> None:
        """Add what distinguishes each detection from a Poisson one of a naive animal."""
        for row, count in self._by_cell(rows).items():
            j, k, channel = self.j[row], self.k[row], self.channels[t][self.both[row]]
            history.n_after += count if k > first[j] else 0
            if self.kind == "count" and not self.dispersed:
                continue
            at = slice(None) if self.kind == "multi" else slice(j, j + 1)
            effort, after = channel.effort[at, k], k > first[at]
            link, weight = (DAMPED, -count) if self.dispersed else (EXCESS, 1)
            self._add(history, link, channel.unit[at, k], effort * ~after, effort * after, weight)
            history.rising += range(1, count) if self.dispersed else ()

    def _add_exposure_terms(self, history: History, t: int, first: Array) -> None:
        """Give back a naive animal's exposure after a first capture or death, and add the true."""
        if history.last == NEVER and np.isinf(first).all():
            return
        occasions = np.arange(self.channels[t][0].effort.shape[1])
        dead = occasions > history.last
        responding = (occasions > first[:, None]) & ~dead
        for at, channel in enumerate(self.channels[t]):
            if self.dispersed:
                for (unit, effort), n in _repeats(channel, dead | responding).items():
                    self._add(history, ZERO, unit, effort, 0.0, n)
                for (unit, effort), n in _repeats(channel, responding).items():
                    self._add(history, ZERO, unit, 0.0, effort, -n)
            else:
                sides = 2 if self.kind == "flank" and at == 0 else 1
                naive, after = channel.effort * (dead | responding), -channel.effort * responding
                self._add(history, LINEAR, channel.unit, naive, after, sides)

    def trials(self, t: int) -> Counter[int]:
        """Return the sum behind each of an animal's chances of detection, with its repeats."""
        channel, link = self.channels[t][0], ZERO if self.dispersed else EXCESS
        if self.kind == "multi":
            pairs = zip(channel.unit.T, channel.effort.T, strict=True)
            return Counter(self.sums.add(link, units, effort, 0.0) for units, effort in pairs)
        repeats = _repeats(channel, True)
        return Counter({self.sums.add(link, *key, 0.0): n for key, n in repeats.items()})

    def tabulate(self, fragments: list[Fragment], written: list[History]) -> Histories:
        """Return the fragments' histories as arrays, with all the sums collected so far."""
        detections = np.reshape([d for h in written for d in h.detections], (-1, 4)).T
        terms = np.reshape([(*key, w) for h in written for key, w in h.terms.items()], (-1, 3)).T
        return Histories(
            start=starts([len(h.detections) for h in written]),
            unit=detections[0],
            count=detections[1],
            effort=detections[2],
            occasion=detections[3],
            labelled=np.array([f.label is not None for f in fragments]),
            n_after=np.array([h.n_after for h in written]),
            last=np.array([h.last for h in written]),
            rising_start=starts([len(h.rising) for h in written]),
            rising=np.array([i for h in written for i in h.rising]),
            term_start=starts([len(h.terms) for h in written]),
            term_sum=terms[0],
            term_link=terms[1],
            term_weight=terms[2],
            sums=self.sums.tabulate(),
            response=self.spec.by_group("response"),
            alpha=self.spec.by_group("alpha"),
        )


def _by_unit(detections: list[Detection]) -> list[Detection]:
    """Merge the detections of each unit, for kernels that need no efforts or occasions."""
    counts: Counter[int] = Counter()
    for unit, count, _, _ in detections:
        counts[unit] += count
    return [(unit, count, 0.0, 0) for unit, count in counts.items()]


def _repeats(channel: Channel, where: Any) -> Counter[tuple[int, float]]:
    """How often each unit has each effort, among some detectors and occasions."""
    used = (channel.effort > 0) & where
    return Counter(zip(channel.unit[used].tolist(), channel.effort[used].tolist(), strict=True))
