"""An acoustic survey, as the population sees it."""

from functools import cached_property
from math import log
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._numba.hooks import hooks_in
from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment, starts
from pymc_scr.observation.calls import at_centre, on_tile
from pymc_scr.observation.calls.cues import group_cues, map_cues
from pymc_scr.observation.calls.forward import Hearing, draw_cues
from pymc_scr.observation.calls.layout import Cues
from pymc_scr.observation.calls.measures import Measures, Points
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.observation.calls.statistics import cue_statistics
from pymc_scr.observation.detectors.at_centre import new_centre_hazards
from pymc_scr.observation.detectors.exposure import as_frame
from pymc_scr.observation.detectors.on_tile import new_tile_hazards
from pymc_scr.observation.detectors.process import DetectorProcess
from pymc_scr.observation.detectors.truncation import Trials, Truncation, new_truncation
from pymc_scr.observation.interface import (
    TILE,
)
from pymc_scr.observation.process import GRID_MARGIN, Birthplaces
from pymc_scr.observation.schedule import Schedule
from pymc_scr.spec.animals import Animals

_LOG_TAU = log(2 * np.pi)


class CallProcess(DetectorProcess):
    source: CallSpec
    # A cue places its caller far more precisely than the spread of the microphones that heard it,
    # and each cue is a pool of its own, which makes every move costly while owners are summed out.
    schedule = Schedule(
        pooled_rounds=1,
        births_per_animal=1 / 3,
        splits_per_birth=1,
        parameters_while_pooled=False,
        regroups_per_pooled_fragment=0.0,
        moves_per_animal=5,
        refit_owners=False,
        density_reflections=2,
        jump_owners=True,
        start_radius=0.25,
    )
    intercept_power = -3.4
    detects_fragments = True

    def spacing(self, sigma: float, most_records: int) -> float:
        measured = self.source.length_scale / (16 if "sigma_toa" in self.source.dims else 4)
        return min(super().spacing(sigma, most_records), measured / GRID_MARGIN)

    def group_records(self) -> list[Fragment]:
        return group_cues(self.source)

    def pool_key(self, fragment: Fragment) -> tuple[float, ...]:
        return tuple(fragment.rows_of(self.source.index)[:1])  # no two cues are alike

    @cached_property
    def _weights(self) -> tuple[dict[str, int], Array, Array]:
        """Return each measure's first feature, and by record its weights and its log constant."""
        b, y, x = (
            self.source.records[name].to_numpy() for name in ("bearing", "signal", "distance")
        )
        measures = {
            "bearing": ([np.isfinite(b), np.sin(b), np.cos(b)], 0 * b - _LOG_TAU),
            "signal": ([np.isfinite(y), y, y**2], 0 * y - _LOG_TAU / 2),
            "distance": ([np.isfinite(x), x, np.log(x)], -np.log(x)),
        }
        used = [name for name in measures if name in self.source.using]
        weights = np.column_stack(
            [np.isnan(y), *(one for name in used for one in measures[name][0])]
        )
        constants = np.nansum([constant for _, constant in measures.values()], axis=0)
        first = dict.fromkeys(measures, 0) | {name: 1 + 3 * at for at, name in enumerate(used)}
        return first, np.nan_to_num(weights * 1.0), constants

    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        spec, units, (first, weights, by_row) = self.source, self.table.units, self._weights
        t, j, toa = (spec.records[name].to_numpy() for name in ("t", "j", "toa"))
        unit = np.array(
            [self.table.channels[a][0].unit[b, 0] for a, b in zip(t, j, strict=True)], int
        )
        self._microphone, by_row = unit - units.start[t], by_row + np.log(units.effort[unit])
        self._width, self._pools = int(np.diff(units.start).max()), pools
        constants, sums, timed = np.zeros(len(fragments)), [], []
        for at, f in enumerate(fragments):
            rows = f.rows_of(spec.index)
            sums.append(np.zeros((self._width, weights.shape[1])))
            np.add.at(sums[-1], self._microphone[rows], weights[rows])
            cues = ([row for row in cue if np.isfinite(toa[row])] for cue in f.runs_of(spec.index))
            timed.append([cue for cue in cues if len(cue) > 1])
            constants[at] = (
                by_row[rows].sum()
                - sum(log(len(cue)) + (len(cue) - 1) * _LOG_TAU for cue in timed[-1]) / 2
            )
        self._sums = np.reshape(sums, (-1, self._width, weights.shape[1]))
        owner, microphone, feature = np.nonzero(self._sums)
        every, duration = (
            [cue for own in timed for cue in own],
            np.zeros(len(spec.population.sessions)),
        )
        duration[list(spec.sessions)] = [session.duration for session in spec.sessions.values()]
        names = ("kappa", "headroom", "decay", "sigma_signal", "distance_shape")
        places: dict[str, Any] = {**first, **{name: spec.by_group(name) for name in names}}
        self._cues = Cues(
            calling="cue_rate" in spec.dims,
            measures=Measures(
                n_features=weights.shape[1],
                spherical=spec.spherical,
                metre=spec.metre,
                **places,
            ),
            sound_speed=spec.sound_speed,
            duration=duration,
            cue_rate=spec.by_group("cue_rate"),
            sigma_toa=spec.by_group("sigma_toa"),
            n_cues=np.array([len(f.runs_of(spec.index)) for f in fragments]),
            weight_start=np.searchsorted(owner, np.arange(len(fragments) + 1)),
            timed_start=starts([len(own) for own in timed]),
            weight_unit=microphone,
            weight_feature=feature,
            weight=self._sums[owner, microphone, feature],
            time_start=starts([len(cue) for cue in every]),
            time_unit=self._microphone[[row for cue in every for row in cue]],
            toa=np.concatenate([[], *(toa[cue] - toa[cue].min() for cue in every)]),
        )
        self._position = {f: at for at, f in enumerate(fragments)}
        self.rate, self.n_events = (
            "cue_rate" if "cue_rate" in spec.dims else None,
            self._cues.n_cues.sum(),
        )
        return constants

    def _scratch(self, n_points: int, n_nodes: int) -> tuple[Points, Truncation]:
        counts, zeros = np.diff(self.table.units.start), np.zeros(n_points)
        trials = Trials(
            least=self.source.min_microphones,
            binary=True,
            dispersed=False,
            start=starts(counts),
            sum=np.concatenate(list(map(np.arange, counts))),
            count=np.ones(counts.sum()),
        )
        return Points(east=zeros, north=zeros, distance=zeros, effort=zeros), new_truncation(
            trials, self._width, n_nodes
        )

    def latent_kernel(self, n_pools: int) -> at_centre.Calls:
        units, cues, n_features = self.table.units, self._cues, self._cues.measures.n_features
        sizes = np.bincount([f.session for f in self._pools.values()], minlength=len(cues.duration))
        pool_start, width = min(self._pools, default=0) + starts(sizes), 8 + sizes.max() // 8 * 8
        weights, n_timed = np.zeros((len(units.x), n_features, width)), np.ones(pool_start[-1])
        arrival = np.full((len(units.x), width), np.nan)
        for pool, f in self._pools.items():
            at, column, (low, high) = (
                self._position[f],
                pool - pool_start[f.session],
                units.start[f.session : f.session + 2],
            )
            weights[low:high, :, column] = self._sums[at, : high - low]
            times = slice(*cues.time_start[cues.timed_start[at : at + 2]])
            arrival[low + cues.time_unit[times], column] = cues.toa[times]
            n_timed[pool] = max(1, len(cues.toa[times]))
        (points, truncation), features = (
            self._scratch(self._width, 1),
            np.zeros((n_features, self._width)),
        )
        return at_centre.Calls(
            **hooks_in(at_centre),
            row=new_centre_hazards(units),
            cues=cues,
            points=points,
            truncation=truncation,
            features=features,
            weights=features,
            pool_start=pool_start,
            pool_weights=weights.reshape(-1, width),
            timed=np.isfinite(arrival),
            arrival=np.nan_to_num(arrival),
            n_timed=n_timed,
            offset=np.zeros(n_pools),
            scratch=np.zeros((3, width)),
        )

    def marginal_kernel(self, n_tiles: int) -> on_tile.TiledCalls:
        (points, truncation), by_node = self._scratch(TILE, TILE), np.zeros(TILE)
        features = np.zeros((self._width * self._cues.measures.n_features, TILE))
        return on_tile.TiledCalls(
            **hooks_in(on_tile),
            sheet=new_tile_hazards(self.table.units, n_tiles),
            cues=self._cues,
            points=points,
            truncation=truncation,
            features=features,
            weights=features,
            delay=np.zeros((self._width, TILE)),
            log_unkept=by_node,
            by_unkept=by_node,
            n_cues=by_node,
            summed=by_node,
            squares=by_node,
        )

    def birthplaces(self, t: int, fragments: list[Fragment]) -> Birthplaces | None:
        return map_cues(self.source, t, fragments) if t in self.source.sessions else None

    def exposure(self, values: Array, t: int, animals: Animals) -> Hearing:
        return Hearing(self.source, values, t, animals)

    def draw(
        self, values: Array, t: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        return as_frame([draw_cues(self.exposure(values, t, animals), rng)])

    def problems(self, medians: dict[str, Array], fragments: list[Fragment]) -> list[str]:
        dependent = (
            "With identity='cue', each cue counts as independent, though one caller's come from "
            "one place. If callers gave several, the interval of density is too narrow. "
            "identity='latent' allows for that."
        )
        return super().problems(medians, fragments) + [dependent] * self.source.scaled

    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        return super().statistics(rows) | cue_statistics(self.source, rows)
