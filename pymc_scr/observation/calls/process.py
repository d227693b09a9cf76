"""The observation process of an acoustic survey."""

import numpy as np
import pandas as pd

from pymc_scr._numba.hooks import hooks_in
from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment, starts
from pymc_scr.observation.calls import at_centre, on_tile
from pymc_scr.observation.calls.cues import group_cues, map_cues
from pymc_scr.observation.calls.forward import Hearing, draw_cues
from pymc_scr.observation.calls.histories import CueWriter
from pymc_scr.observation.calls.measures import Points
from pymc_scr.observation.calls.spec import CallSpec
from pymc_scr.observation.calls.statistics import cue_statistics
from pymc_scr.observation.common.at_centre import new_centre_hazards
from pymc_scr.observation.common.exposure import as_frame
from pymc_scr.observation.common.on_tile import new_tile_hazards
from pymc_scr.observation.common.process import DetectorProcess
from pymc_scr.observation.common.truncation import Trials, Truncation, new_truncation
from pymc_scr.observation.interface import TILE
from pymc_scr.observation.process import GRID_MARGIN, Birthplaces
from pymc_scr.observation.schedule import Schedule
from pymc_scr.spec.prior_draws import Animals


def _new_points(n: int) -> Points:
    zeros = np.zeros(n)
    return Points(east=zeros, north=zeros, distance=zeros, effort=zeros)


class CallProcess(DetectorProcess):
    """A survey of cues, each of which was heard by one or more microphones."""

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

    @property
    def rate(self) -> str | None:
        return "cue_rate" if "cue_rate" in self.source.dims else None

    @property
    def n_events(self) -> float:
        return self._cues.n_cues.sum()

    def spacing(self, sigma: float, most_records: int) -> float:
        measured = self.source.length_scale / (16 if "sigma_toa" in self.source.dims else 4)
        return min(super().spacing(sigma, most_records), measured / GRID_MARGIN)

    def group_records(self) -> list[Fragment]:
        return group_cues(self.source)

    def pool_key(self, fragment: Fragment) -> tuple[float, ...]:
        return tuple(fragment.rows_of(self.source.index)[:1])  # no two cues are alike

    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        self._writer = CueWriter(self.source, self.table)
        self._cues, self._pools = self._writer.tabulate(fragments), pools
        return np.array([self._writer.log_constant(f) for f in fragments])

    def _new_truncation(self, n_nodes: int) -> Truncation:
        """Return working memory for the chance that too few microphones hear a cue."""
        counts = np.diff(self.table.units.start)
        trials = Trials(
            least=self.source.min_microphones,
            binary=True,
            dispersed=False,
            start=starts(counts),
            sum=np.concatenate(list(map(np.arange, counts))),
            count=np.ones(counts.sum()),
        )
        return new_truncation(trials, counts.max(), n_nodes)

    def latent_kernel(self, n_pools: int) -> at_centre.Calls:
        units, cues, writer = self.table.units, self._cues, self._writer
        sizes = np.bincount([f.session for f in self._pools.values()], minlength=len(cues.duration))
        pool_start, width = min(self._pools, default=0) + starts(sizes), 8 + sizes.max() // 8 * 8
        weights = np.zeros((len(units.x), cues.measures.n_features, width))
        arrival, n_timed = np.full((len(units.x), width), np.nan), np.ones(pool_start[-1])
        for pool, f in self._pools.items():
            low, high = units.start[f.session : f.session + 2]
            column = pool - pool_start[f.session]
            weights[low:high, :, column] = writer.summed_weights(f)[: high - low]
            for rows in writer.timed_cues(f):
                arrival[low + writer.microphone[rows], column] = writer.arrivals(rows)
                n_timed[pool] = len(rows)
        features = np.zeros((cues.measures.n_features, writer.n_microphones))
        return at_centre.Calls(
            **hooks_in(at_centre),
            hazards=new_centre_hazards(units),
            cues=cues,
            points=_new_points(writer.n_microphones),
            truncation=self._new_truncation(1),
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
        n_microphones, by_node = self._writer.n_microphones, np.zeros(TILE)
        features = np.zeros((n_microphones * self._cues.measures.n_features, TILE))
        return on_tile.TiledCalls(
            **hooks_in(on_tile),
            hazards=new_tile_hazards(self.table.units, n_tiles),
            cues=self._cues,
            points=_new_points(TILE),
            truncation=self._new_truncation(TILE),
            features=features,
            weights=features,
            delay=np.zeros((n_microphones, TILE)),
            log_unkept=by_node,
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
        return super().problems(medians, fragments) + ([dependent] if self.source.scaled else [])

    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        return super().statistics(rows) | cue_statistics(self.source, rows)
