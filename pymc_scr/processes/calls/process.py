"""An acoustic survey, as the population sees it."""

from math import log

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.encoding.grouping import Fragment, starts
from pymc_scr.encoding.process import Birthplaces
from pymc_scr.processes.calls import kernel
from pymc_scr.processes.calls.cues import map_cues
from pymc_scr.processes.calls.forward import draw_cues
from pymc_scr.processes.detectors.exposure import Exposure, as_frame
from pymc_scr.processes.detectors.process import DetectorProcess
from pymc_scr.processes.detectors.row import new_row
from pymc_scr.structure.animals import Animals


class CallProcess(DetectorProcess):
    sharp, rounds = True, 1

    def pool_key(self, fragment: Fragment) -> tuple[float, ...]:
        return tuple(fragment.rows_of(self.part.index)[:1])  # no two cues are alike

    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        spec, n_units = self.part, len(self.table.units.x)
        j, toa = spec.records["j"].to_numpy(), spec.records["toa"].to_numpy()
        cues: dict[Fragment, list[tuple[Array, Array]]] = {f: [] for f in fragments}
        constants = np.zeros(len(fragments))
        for at, f in enumerate(fragments):
            for rows in f.runs_of(spec.index):
                channel, timed = self.table.channels[f.g][0], np.isfinite(toa[rows]).sum()
                earliest = np.nanmin(toa[rows]) if timed else 0.0
                cues[f].append((channel.unit[j[rows], 0], toa[rows] - earliest))
                constants[at] += np.log(channel.effort[j[rows], 0]).sum()
                if timed > 1:
                    constants[at] -= (log(timed) + (timed - 1) * log(2 * np.pi)) / 2
        every, n_sessions = (
            [cue for own in cues.values() for cue in own],
            len(spec.population.sessions),
        )
        sizes = np.bincount([f.g for f in pools.values()], minlength=n_sessions)
        pool_start = min(pools, default=0) + starts(sizes)
        heard = np.zeros((n_units, -(-sizes.max() // 8) * 8))
        arrival, n_timed = np.full(heard.shape, np.nan), np.ones(pool_start[-1])
        for pool, f in pools.items():
            ((units, times),) = cues[f]
            place = units, pool - pool_start[f.g]
            heard[place], arrival[place] = 1, times
            n_timed[pool] = max(1, np.isfinite(times).sum())
        duration = np.zeros(n_sessions)
        duration[list(spec.sessions)] = [session.duration for session in spec.sessions.values()]
        self._cues = kernel.Cues(
            calling="cue_rate" in spec.dims,
            sound_speed=spec.sound_speed,
            duration=duration,
            cue_rate=spec.by_group("cue_rate"),
            sigma_toa=spec.by_group("sigma_toa"),
            start=starts([len(own) for own in cues.values()]),
            heard_start=starts([len(units) for units, _ in every]),
            unit=np.concatenate([[], *(units for units, _ in every)]),
            toa=np.concatenate([[], *(times for _, times in every)]),
            pool_start=pool_start,
            heard=heard,
            timed=np.isfinite(arrival),
            arrival=np.nan_to_num(arrival),
            n_timed=n_timed,
        )
        self.rate, self.n_events = "cue_rate" if "cue_rate" in spec.dims else None, len(every)
        return constants

    def latent_kernel(self, n_pools: int) -> kernel.Calls:
        by_unit = np.zeros(len(self.table.units.x))
        return kernel.Calls(
            prepare=kernel.prepare.address,
            weigh=kernel.weigh.address,
            release=kernel.release.address,
            row=new_row(self.table.units),
            cues=self._cues,
            log_odds=by_unit,
            delay=by_unit,
            offset=np.zeros(n_pools),
            scratch=np.zeros((3, self._cues.heard.shape[1])),
        )

    def birthplaces(self, g: int, fragments: list[Fragment]) -> Birthplaces | None:
        return map_cues(self.part, g, fragments) if g in self.part.sessions else None

    def draw(
        self, values: Array, g: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        return as_frame(draw_cues(Exposure(self.part, values, g, animals), rng))

    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        heard = rows.groupby(["g", "cue"]).size().to_numpy()
        found = {"microphones": heard.var() / heard.mean()} if len(rows) else {}
        return super().statistics(rows) | found
