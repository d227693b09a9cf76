"""Tabulate what the microphones recorded of each fragment's cues."""

from math import log
from typing import Any

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment, starts
from pymc_scr.observation.calls.layout import Cues
from pymc_scr.observation.calls.measures import Measures
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.observation.common.units import UnitTable

_LOG_TAU = log(2 * np.pi)


class CueWriter:
    """Turns an acoustic survey's records into the weights and arrival times of `Cues`."""

    def __init__(self, spec: CallSpec, table: UnitTable) -> None:
        self.spec, units = spec, table.units
        t, j, self._toa = (spec.records[name].to_numpy() for name in ("t", "j", "toa"))
        unit = np.array([table.channels[a][0].unit[b, 0] for a, b in zip(t, j, strict=True)], int)
        self.microphone = unit - units.start[t]  # by record, counted within its session
        self.n_microphones = int(np.diff(units.start).max())  # in the largest session
        self._first_feature, self._weights, constants = _weights(spec)
        self._constants = constants + np.log(units.effort[unit])

    def summed_weights(self, fragment: Fragment) -> Array:
        """Return the total weights of a fragment's records, as microphone × feature."""
        rows = fragment.rows_of(self.spec.index)
        total = np.zeros((self.n_microphones, self._weights.shape[1]))
        np.add.at(total, self.microphone[rows], self._weights[rows])
        return total

    def timed_cues(self, fragment: Fragment) -> list[list[int]]:
        """Return the rows that have arrival times, for each of a fragment's cues with several."""
        cues = fragment.runs_of(self.spec.index)
        timed = ([row for row in cue if np.isfinite(self._toa[row])] for cue in cues)
        return [rows for rows in timed if len(rows) > 1]

    def arrivals(self, rows: list[int]) -> Array:
        """Return the arrival times in some rows, counted from the first."""
        return self._toa[rows] - self._toa[rows].min()

    def log_constant(self, fragment: Fragment) -> float:
        """Return the log of the factor of a fragment's likelihood that the kernels leave out."""
        times = sum(log(n) + (n - 1) * _LOG_TAU for n in map(len, self.timed_cues(fragment)))
        return self._constants[fragment.rows_of(self.spec.index)].sum() - times / 2

    def tabulate(self, fragments: list[Fragment]) -> Cues:
        """Return the cues of all the population's fragments as arrays."""
        spec, n_features = self.spec, self._weights.shape[1]
        shape = (len(fragments), self.n_microphones, n_features)
        weights = np.reshape([self.summed_weights(f) for f in fragments], shape)
        owner, microphone, feature = np.nonzero(weights)
        timed = [self.timed_cues(f) for f in fragments]
        every = [rows for own in timed for rows in own]
        duration = np.zeros(len(spec.population.sessions))
        duration[list(spec.sessions)] = [session.duration for session in spec.sessions.values()]
        names = ("kappa", "headroom", "decay", "sigma_signal", "distance_shape")
        at: dict[str, Any] = {name: spec.by_group(name) for name in names} | self._first_feature
        measures = Measures(n_features=n_features, spherical=spec.spherical, metre=spec.metre, **at)
        return Cues(
            calling="cue_rate" in spec.dims,
            measures=measures,
            sound_speed=spec.sound_speed,
            duration=duration,
            cue_rate=spec.by_group("cue_rate"),
            sigma_toa=spec.by_group("sigma_toa"),
            n_cues=np.array([len(f.runs_of(spec.index)) for f in fragments]),
            weight_start=np.searchsorted(owner, np.arange(len(fragments) + 1)),
            weight_microphone=microphone,
            weight_feature=feature,
            weight=weights[owner, microphone, feature],
            timed_start=starts([len(own) for own in timed]),
            time_start=starts([len(rows) for rows in every]),
            time_microphone=self.microphone[[row for rows in every for row in rows]],
            toa=np.concatenate([[], *map(self.arrivals, every)]),
        )


def _weights(spec: CallSpec) -> tuple[dict[str, int], Array, Array]:
    """Return each measure's first feature, and by record its weights and its log constant.

    measures.py has the table of features and weights. A measure that is missing has no weight.
    """
    b, y, x = (spec.records[name].to_numpy() for name in ("bearing", "signal", "distance"))
    measures = {
        "bearing": [np.isfinite(b), np.sin(b), np.cos(b)],
        "signal": [np.isfinite(y), y, y**2],
        "distance": [np.isfinite(x), x, np.log(x)],
    }
    used = [name for name in measures if name in spec.using]
    first = dict.fromkeys(measures, 0) | {name: 1 + 3 * at for at, name in enumerate(used)}
    weights = np.column_stack([np.isnan(y), *(one for name in used for one in measures[name])])
    constants = -_LOG_TAU * (np.isfinite(b) + np.isfinite(y) / 2) - np.nan_to_num(np.log(x))
    return first, np.nan_to_num(weights.astype(float)), constants
