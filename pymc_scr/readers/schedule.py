"""When each detector ran, and the effort that this makes on each occasion."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.data import limits
from pymc_scr.data.times import Times

_NOON = np.timedelta64(12, "h")


def periods(session: Array, detector: Array, start: Times, end: Times) -> pd.DataFrame:
    """A row for each period. A date without a time means noon, with a `slack` of 12 hours."""
    return pd.DataFrame(
        {
            "session": session,
            "detector": detector,
            "start": start.with_noon,
            "end": end.with_noon,
            "start_slack": start.whole_day * _NOON,
            "end_slack": end.whole_day * _NOON,
        }
    )


@dataclass(frozen=True)
class Schedule:
    """One session's deployments and outages."""

    deployments: pd.DataFrame
    outages: pd.DataFrame
    origin: np.datetime64  # where the first occasion begins
    length: np.timedelta64

    @property
    def n_occasions(self) -> int:
        end = self.deployments["end"].max()
        count = int(np.ceil((end.to_datetime64() - self.origin) / self.length))
        size = count * self.deployments["detector"].nunique()
        if not 0 < count <= limits.OCCASIONS or size > limits.DETECTOR_OCCASIONS:
            raise ValueError(
                f"From {self.origin} to {end} there are {count:,} occasions, and the limit is "
                f"{limits.OCCASIONS:,}. Is a year mistyped, or the occasion too short?"
            )
        return count

    def effort(self, detectors: pd.Index) -> tuple[Array, Array]:
        """Return the share of each occasion in which each detector ran, and its most cameras.

        Time in which several deployments overlap counts once, at the highest of their efforts.
        """
        edges = np.arange(self.n_occasions + 1.0)
        effort, cameras = np.zeros((2, len(detectors), len(edges) - 1))
        outages = dict(list(self.outages.groupby("detector")))
        for detector, own in self.deployments.groupby("detector"):
            on, off = self._in_occasions(own), self._in_occasions(outages.get(detector, own[:0]))
            # Between two knots nothing changes, so the middle stands for the whole stretch.
            knots = np.unique(np.concatenate([edges, on.ravel(), off.ravel()]).clip(0, edges[-1]))
            middle = (knots[:-1] + knots[1:]) / 2
            running = (on[0, :, None] < middle) & (middle < on[1, :, None]) & ~_within(middle, *off)
            at = detectors.get_loc(detector), middle.astype(int)
            highest = (running.T * own["effort"].to_numpy()).max(axis=1)
            np.add.at(effort, at, np.diff(knots) * highest)
            np.maximum.at(cameras, at, own["cameras"].to_numpy() @ running)
        return effort.round(9), cameras

    def occasions(self, time: Array, j: Array, effort: Array) -> Array:
        """The occasion, from 1, of each record at detector `j`."""
        position = (time - self.origin) / self.length
        k = np.minimum(position.astype(int), effort.shape[1] - 1)
        # A record at the very instant that its detector stopped is on the occasion before.
        just_stopped = (effort[j, k] == 0) & (position == k) & (k > 0)
        return np.where(just_stopped, k, k + 1)

    def _in_occasions(self, rows: pd.DataFrame) -> Array:
        """The periods' starts and their ends, measured in occasions from the origin."""
        return (rows[["start", "end"]].to_numpy("datetime64[us]").T - self.origin) / self.length

    def covers(self, detector: Array, time: Array) -> Array:
        """Whether each detector may have been running at each time."""
        periods = self.deployments
        real = periods[periods["start"] - periods["start_slack"] < periods["end"]]
        return covered_by(real, detector, time) & ~covered_by(self.outages, detector, time, -1)


def covered_by(table: pd.DataFrame, detector: Array, time: Array, sign: int = 1) -> Array:
    """Whether each time may be in a period of its detector; with `sign` -1, whether it must be."""
    covered, tick = np.zeros(len(time), bool), np.timedelta64(int(sign < 0), "us")
    rows = pd.Series(time).groupby(detector).indices
    for name, own in table.groupby("detector"):
        at = rows.get(name, np.zeros(0, int))
        start = own["start"] - sign * own["start_slack"] + tick
        end = own["end"] + sign * own["end_slack"] - tick
        edges = (edge[start <= end].to_numpy("datetime64[us]") for edge in (start, end))
        covered[at] = _within(time[at], *edges)
    return covered


def _within(points: Array, starts: Array, ends: Array) -> Array:
    """Whether each point lies in some closed interval."""
    begun = np.searchsorted(np.sort(starts), points, "right")
    return begun > np.searchsorted(np.sort(ends), points, "left")
