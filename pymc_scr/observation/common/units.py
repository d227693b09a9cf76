"""Divide detectors into the units that have a hazard of their own."""

from dataclasses import dataclass

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.fragments import starts
from pymc_scr.observation.common import hazard
from pymc_scr.observation.common.curves import curve_number
from pymc_scr.spec.survey import SurveySpec


@dataclass(frozen=True)
class Channel:
    """One way of being detected in one session. Flank surveys have two: single and both."""

    effort: Array  # detector × occasion
    unit: Array  # detector × occasion: the unit that it falls in


class UnitTable:
    """A survey's units, in the kernels' order.

    A unit is a detector in one channel of one session. It spans all the occasions, unless a
    parameter varies by occasion, in which case each occasion has a unit of its own.
    """

    def __init__(self, spec: SurveySpec) -> None:
        self.spec, sessions = spec, spec.sessions
        along_y = bool(np.ptp(np.concatenate([s.xy for s in sessions.values()]), axis=0).argmax())
        self.channels: dict[int, list[Channel]] = {}
        self.efforts: list[Array] = []  # by unit: its effort on each of its occasions
        self._indices: dict[int, Array] = {}  # (detector, channel, first occasion) × unit
        sizes = np.zeros(len(spec.population.sessions), int)
        for t in sessions:
            sizes[t] = self._add_session(t, along_y)
        detector, channel, self.first_occasion = np.hstack(list(self._indices.values()))
        x, y = np.concatenate([sessions[t].xy[at[0]] for t, at in self._indices.items()]).T
        # A unit for single flanks stands for both the left and the right.
        self.sides = np.where((channel == 0) & (spec.survey.kind == "flank"), 2, 1)
        single, both = self.positions(spec.intercept), self.positions(spec.intercept + "_both")
        self.units = hazard.Units(
            start=starts(sizes),
            along_y=along_y,
            x=x,
            y=y,
            detector=detector,
            effort=np.array([effort.sum() for effort in self.efforts]) * self.sides,
            intercept=np.where(channel == 0, single, both),
            sigma=self.positions("sigma"),
            shape=spec.by_group("shape"),
            curve=curve_number(spec.curve.name),
            curve_spread=spec.curve.spread,
            probability=spec.probability,
            pairs=self._pairs(),
        )

    def _add_session(self, t: int, along_y: bool) -> int:
        """Number a session's units along one axis, and return how many there are."""
        session, by_occasion = self.spec.sessions[t], self.spec.varies_by("occasion")
        n_channels = 2 if self.spec.intercept + "_both" in self.spec.dims else 1
        effort = session.effort * np.stack([session.cameras, session.cameras == 2][:n_channels])
        shape = (len(session.xy), n_channels, session.n_occasions if by_occasion else 1)
        rank, channel, k = np.indices(shape).reshape(3, -1)
        j = np.argsort(session.xy[:, int(along_y)], kind="stable")[rank]
        unit = np.empty((n_channels, len(session.xy), shape[2]), int)
        unit[channel, j, k] = len(self.efforts) + np.arange(len(j))
        self.channels[t] = list(map(Channel, effort, np.broadcast_to(unit, effort.shape)))
        self.efforts += list(effort[channel, j, k][:, None] if by_occasion else effort[channel, j])
        self._indices[t] = np.stack([j, channel, k])
        return len(j)

    def _pairs(self) -> hazard.Pairs:
        """Return the layout of the user's own hazards or distances, which is empty without any."""
        spec, sessions = self.spec, range(len(self.spec.population.sessions))
        own = [spec.detector_positions[t][j] for t, (j, _, _) in self._indices.items()]
        columns, none = np.concatenate(own), np.zeros(0)
        if not spec.table:
            return hazard.Pairs(cell_start=none, start=none, column=none, unit_column=columns)
        return hazard.Pairs(
            given=hazard.HAZARDS if spec.table == "hazard" else hazard.DISTANCES,
            reach=(spec.reach or 1e150) + max(one.spacing for one in spec.population.spaces),
            spread=spec.length_scale,
            far_squared=spec.curve.far_squared,
            cell_start=np.array([spec.cell_start.get(t, 0) for t in sessions]),
            start=np.searchsorted(spec.pairs[0], np.arange(spec.pair_shape[0] + 1)),
            first=spec.slices["pairs"].start,
            column=spec.pairs[1],
            unit_column=columns,
        )

    def positions(self, name: str) -> Array:
        """Return the positions of a parameter, as group × unit."""
        groups, blocks = self.spec.population.groups, []
        for t, (j, _, k) in self._indices.items():
            at = self.spec.positions(name, t, groups[:, None], detector=j, occasion=k)
            blocks.append(np.broadcast_to(at, (len(groups), len(j))))
        return np.hstack(blocks)
