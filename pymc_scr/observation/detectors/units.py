"""Divide detectors into the units that have a hazard of their own."""

from dataclasses import dataclass

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.fragments import starts
from pymc_scr.observation.detectors import hazard
from pymc_scr.spec.survey import SurveySpec

_CURVES = {
    "halfnormal": hazard.HALF_NORMAL,
    "exponential": hazard.EXPONENTIAL,
    "hazard_rate": hazard.HAZARD_RATE,
}


@dataclass(frozen=True)
class Channel:
    """One way of being detected in one session. Flank surveys have two: single and both."""

    effort: Array  # detector × occasion
    unit: Array  # detector × occasion: the unit that it falls in


class UnitTable:
    """A survey's units. Occasions collapse into one unless something varies by them."""

    def __init__(self, spec: SurveySpec) -> None:
        self.spec, sessions = spec, spec.sessions
        along_y = bool(np.ptp(np.concatenate([s.xy for s in sessions.values()]), axis=0).argmax())
        single, both = spec.intercept, spec.intercept + "_both"
        n_channels, by_occasion = 1 + (both in spec.dims), spec.varies_by("occasion")
        self.channels: dict[int, list[Channel]] = {}
        self.efforts: list[Array] = []  # by unit: its effort on each of its occasions
        self._indices: dict[int, Array] = {}  # (detector, channel, first occasion) × unit
        sizes = np.zeros(len(spec.population.sessions), int)
        for t, session in sessions.items():
            cameras = np.stack([session.cameras, session.cameras == 2][:n_channels])
            effort = session.effort * cameras
            shape = (len(session.xy), n_channels, session.n_occasions if by_occasion else 1)
            rank, channel, k = np.indices(shape).reshape(3, -1)
            j = np.argsort(session.xy[:, int(along_y)], kind="stable")[rank]
            unit = np.empty((n_channels, len(session.xy), shape[2]), int)
            unit[channel, j, k] = sizes.sum() + np.arange(len(j))
            self.channels[t] = [
                Channel(e, np.broadcast_to(u, e.shape)) for e, u in zip(effort, unit, strict=True)
            ]
            self.efforts += list(
                effort[channel, j, k][:, None] if by_occasion else effort[channel, j]
            )
            self._indices[t], sizes[t] = np.stack([j, channel, k]), len(j)
        detector, channel, self.first_occasion = np.hstack(list(self._indices.values()))
        x, y = np.concatenate([sessions[t].xy[at[0]] for t, at in self._indices.items()]).T
        self.sides = np.where(
            (channel == 0) & (spec.survey.kind == "flank"), 2, 1
        )  # left and right
        self.units = hazard.Units(
            start=starts(sizes),
            along_y=along_y,
            x=x,
            y=y,
            detector=detector,
            effort=np.array([effort.sum() for effort in self.efforts]) * self.sides,
            intercept=np.where(channel == 0, self.positions(single), self.positions(both)),
            sigma=self.positions("sigma"),
            curve=_CURVES[spec.curve],
            probability=spec.probability,
            shape=spec.by_group("shape"),
            pairs=self._pairs(),
        )

    def _pairs(self) -> hazard.Pairs:
        spec, sessions = self.spec, range(len(self.spec.population.sessions))
        columns = np.concatenate(
            [spec.detector_positions[t][at[0]] for t, at in self._indices.items()]
        )
        if not spec.table:
            return hazard.Pairs(
                cell_start=columns[:0], start=columns[:0], column=columns[:0], unit_column=columns
            )
        return hazard.Pairs(
            given=hazard.HAZARDS if spec.table == "hazard" else hazard.DISTANCES,
            reach=(spec.reach or 1e150) + max(one.spacing for one in spec.population.spaces),
            spread=spec.length_scale,
            cell_start=np.array([spec.cell_start.get(t, 0) for t in sessions]),
            start=np.searchsorted(spec.pairs[0], np.arange(spec.pair_shape[0] + 1)),
            first=spec.slices["pairs"].start,
            column=spec.pairs[1],
            unit_column=columns,
        )

    def positions(self, name: str) -> Array:
        """Where a parameter lies, as group × unit."""
        groups = self.spec.population.groups
        return np.hstack(
            [
                np.broadcast_to(
                    self.spec.positions(name, t, groups[:, None], detector=j, occasion=k),
                    (len(groups), len(j)),
                )
                for t, (j, _, k) in self._indices.items()
            ]
        )
