"""The likelihood of a history for each kind of detector, written once for every model.

An animal that is never detected has the likelihood exp(-H), with H the sum of effort × hazard.
Its detections multiply that by, with x = effort × hazard:

- count: x ** y / y!
- proximity, or a flank: the odds exp(x) - 1, which is x × exp(log_excess(x))
- multi: x × exp(log_excess(X)), with X the sum of x over all traps on that occasion

A death gives back the part of H that comes later. A behavioural response multiplies x by
`response` on the occasions after the first capture, both in H and in the factors above.
"""

from collections import Counter
from dataclasses import dataclass, field
from math import lgamma, log

import numpy as np

from pymc_scr._support import Array
from pymc_scr.encoding.grouping import starts
from pymc_scr.processes.captures.layout import EXCESS, LINEAR, Sums
from pymc_scr.processes.detectors.units import Channel
from pymc_scr.structure.survey import SurveySpec


def has_latent_response(spec: SurveySpec) -> bool:
    """Whether a first capture may be among the unidentified detections."""
    return spec.behaviour is not None and "theta" in spec.dims


class SumTable:
    """Collects distinct weighted sums of hazards."""

    def __init__(self) -> None:
        self._index: dict[tuple[int, bytes, bytes, bytes], int] = {}
        self._entries: list[tuple[Array, Array, Array]] = []

    def add(self, link: int, units: Array, naive: Array, after: Array) -> int:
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
    n_after: int = 0
    log_constant: float = 0.0


class HistoryWriter:
    """Turns rows of a survey into `History` objects."""

    def __init__(self, spec: SurveySpec, channels: dict[int, list[Channel]]) -> None:
        self.spec, self.channels, self.sums = spec, channels, SumTable()
        self.kind = spec.survey.kind
        records = spec.records
        self.j, self.k, self.died = (records[name].to_numpy() for name in ("j", "k", "died"))
        self.both = (records["flank"] == "both").to_numpy().astype(int)
        self.coupled = "alpha" in spec.dims or has_latent_response(spec)
        if (self.k < 0).any() and (self.coupled or spec.behaviour or spec.varies_by("occasion")):
            raise ValueError("This model needs a column 'occasion' in the detections.")

    def write(self, g: int, rows: list[int]) -> History:
        history = History()
        if not rows:
            return history
        first = self._first_captures(g, rows)
        by_unit: Counter[int] = Counter()
        for row, count in Counter(rows).items():
            j, k, channel = self.j[row], self.k[row], self.channels[g][self.both[row]]
            unit = int(channel.unit[j, k])
            effort = channel.effort[j, k] if k >= 0 else channel.effort[j].sum()
            history.log_constant += count * log(effort)
            if self.coupled:
                history.detections.append((unit, count, effort, k))
            else:
                by_unit[unit] += count
            after = k > first
            history.n_after += count * bool(after[j])
            if self.kind in ("proximity", "flank", "multi"):
                at = slice(None) if self.kind == "multi" else slice(j, j + 1)
                efforts = channel.effort[at, k]
                self._add(
                    history, EXCESS, channel.unit[at, k], efforts * ~after[at], efforts * after[at]
                )
        history.detections += [(unit, count, 0.0, 0) for unit, count in by_unit.items()]
        self._correct_exposure(history, g, rows, first)
        if self.kind == "count" and len(rows) > 1:
            cells = Counter(zip(self.j[rows], self.k[rows], strict=True))
            history.log_constant -= sum(lgamma(count + 1) for count in cells.values())
        return history

    def _add(self, history: History, link: int, units: Array, naive: Array, after: Array) -> None:
        history.terms[self.sums.add(link, units, naive, after), link] += 1

    def _first_captures(self, g: int, rows: list[int]) -> Array:
        """By detector: the occasion after which the response holds, as far as it is known."""
        first = np.full(len(self.channels[g][0].effort), np.inf)
        if self.spec.behaviour and not self.coupled:
            np.minimum.at(first, self.j[rows], self.k[rows])
            if self.spec.behaviour == "global":
                first[:] = first.min()
        return first

    def _correct_exposure(self, history: History, g: int, rows: list[int], first: Array) -> None:
        deaths = self.k[rows][self.died[rows]]
        if not len(deaths) and np.isinf(first).all():
            return
        channel = self.channels[g][0]
        occasions = np.arange(channel.effort.shape[1])
        dead = occasions > deaths.min(initial=len(occasions))
        responding = (occasions > first[:, None]) & ~dead
        given_back = channel.effort * (dead | responding)
        self._add(history, LINEAR, channel.unit, given_back, -channel.effort * responding)

    def trials(self, g: int) -> Counter[int]:
        """The sums behind each of an animal's binary chances of detection, and their repeats."""
        channel, nothing = self.channels[g][0], np.zeros(1)
        if self.kind == "multi":
            pairs = zip(channel.unit.T, channel.effort.T, strict=True)
            return Counter(self.sums.add(EXCESS, units, effort, nothing) for units, effort in pairs)
        used = channel.effort > 0
        repeats = Counter(
            zip(channel.unit[used].tolist(), channel.effort[used].tolist(), strict=True)
        )
        return Counter(
            {
                self.sums.add(EXCESS, np.array(u), np.array(e), nothing): n
                for (u, e), n in repeats.items()
            }
        )
