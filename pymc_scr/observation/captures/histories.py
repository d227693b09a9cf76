"""The likelihood of a history for each kind of detector, written once for every model.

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
from pymc_scr.identity.fragments import starts
from pymc_scr.observation.captures.coupling import NEVER
from pymc_scr.observation.captures.layout import DAMPED, EXCESS, LINEAR, ZERO, Sums
from pymc_scr.observation.detectors.units import Channel
from pymc_scr.spec.survey import SurveySpec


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

    def encode(self) -> Sums:
        unit, naive, after = (
            np.concatenate([[], *(entry[i] for entry in self._entries)]) for i in range(3)
        )
        sizes = [len(entry[0]) for entry in self._entries]
        return Sums(start=starts(sizes), unit=unit, naive=naive, after=after)


@dataclass
class History:
    """A fragment's likelihood in the kernels' terms."""

    detections: list[tuple[int, float, float, int]] = field(default_factory=list)
    """Unit, count, effort and occasion."""
    terms: Counter[tuple[int, int]] = field(default_factory=Counter)
    """The weight of each sum and link."""
    rising: list[int] = field(default_factory=list)
    last: int = NEVER
    n_after: int = 0
    log_constant: float = 0.0


class HistoryWriter:
    """Turns rows of a survey into `History` objects."""

    def __init__(self, spec: SurveySpec, channels: dict[int, list[Channel]]) -> None:
        self.spec, self.channels, self.sums = spec, channels, SumTable()
        self.kind, self.dispersed = spec.kind, "alpha" in spec.dims
        records = spec.records
        self.j, self.k, self.died = (records[name].to_numpy() for name in ("j", "k", "died"))
        self.both = (records["flank"] == "both").to_numpy().astype(int)
        self.coupled = (self.dispersed and spec.population.M is not None) or has_latent_response(
            spec
        )
        if (self.k < 0).any() and (self.dispersed or spec.behaviour or spec.varies_by("occasion")):
            raise ValueError("This model needs a column 'occasion' in the detections.")

    def write(self, t: int, rows: list[int]) -> History:
        history = History()
        if not rows:
            return history
        first = self._first_captures(t, rows)
        by_unit: Counter[int] = Counter()
        for row, count in self._by_cell(rows).items():
            j, k, channel = self.j[row], self.k[row], self.channels[t][self.both[row]]
            unit = int(channel.unit[j, k])
            effort = channel.effort[j, k] if k >= 0 else channel.effort[j].sum()
            history.log_constant += count * log(effort)
            if self.coupled:
                history.detections.append((unit, count, effort, k))
            else:
                by_unit[unit] += count
            after = k > first
            history.n_after += count * bool(after[j])
            if self.dispersed and not self.coupled:
                self._add(history, DAMPED, unit, effort * ~after[j], effort * after[j], -count)
                history.rising += range(1, count)
            if self.kind != "count" and not self.coupled:
                at = slice(None) if self.kind == "multi" else slice(j, j + 1)
                efforts = channel.effort[at, k]
                self._add(
                    history, EXCESS, channel.unit[at, k], efforts * ~after[at], efforts * after[at]
                )
        history.detections += [(unit, count, 0.0, 0) for unit, count in by_unit.items()]
        history.last = int(self.k[rows][self.died[rows]].min(initial=NEVER))
        if not self.coupled and (history.last < NEVER or np.isfinite(first).any()):
            for channel, sides in zip(
                self.channels[t], (1 + (self.kind == "flank"), 1), strict=False
            ):
                self._correct_exposure(history, channel, sides, first)
        if self.kind == "count" and len(rows) > 1:
            cells = Counter(zip(self.j[rows], self.k[rows], strict=True))
            history.log_constant -= sum(lgamma(count + 1) for count in cells.values())
        return history

    def _by_cell(self, rows: list[int]) -> Counter[int]:
        """Count rows. Negative binomial ones go with the first of their detector and occasion."""
        first: dict[object, int] = {}
        keys = zip(self.j[rows], self.k[rows], strict=True) if self.dispersed else rows
        return Counter(first.setdefault(key, row) for key, row in zip(keys, rows, strict=True))

    def _add(
        self, history: History, link: int, units: Any, naive: Any, after: Any, weight: int = 1
    ) -> None:
        history.terms[self.sums.add(link, units, naive, after), link] += weight

    def _first_captures(self, t: int, rows: list[int]) -> Array:
        """By detector: the occasion after which the response holds, as far as it is known."""
        first = np.full(len(self.channels[t][0].effort), np.inf)
        if self.spec.behaviour and not self.coupled:
            np.minimum.at(first, self.j[rows], self.k[rows])
            if self.spec.behaviour == "global":
                first[:] = first.min()
        return first

    def _correct_exposure(
        self, history: History, channel: Channel, sides: int, first: Array
    ) -> None:
        occasions = np.arange(channel.effort.shape[1])
        dead = occasions > history.last
        responding = (occasions > first[:, None]) & ~dead
        if not self.dispersed:
            given_back = channel.effort * (dead | responding)
            self._add(
                history, LINEAR, channel.unit, given_back, -channel.effort * responding, sides
            )
            return
        for (unit, effort), n in _repeats(channel, dead | responding).items():
            self._add(history, ZERO, unit, effort, 0.0, n)
        for (unit, effort), n in _repeats(channel, responding).items():
            self._add(history, ZERO, unit, 0.0, effort, -n)

    def trials(self, t: int) -> Counter[int]:
        """The sums behind each of an animal's chances of detection, and their repeats."""
        channel, link = self.channels[t][0], ZERO if self.dispersed else EXCESS
        if self.kind == "multi":
            pairs = zip(channel.unit.T, channel.effort.T, strict=True)
            return Counter(self.sums.add(link, units, effort, 0.0) for units, effort in pairs)
        return Counter(
            {self.sums.add(link, *key, 0.0): n for key, n in _repeats(channel, True).items()}
        )


def _repeats(channel: Channel, where: Any) -> Counter[tuple[int, float]]:
    """How often each unit has each effort, among some detectors and occasions."""
    used = (channel.effort > 0) & where
    return Counter(zip(channel.unit[used].tolist(), channel.effort[used].tolist(), strict=True))
