"""The observation process of a survey of captures: counts, proximity, multi-catch or flanks."""

from collections import Counter
from functools import cached_property
from math import lgamma

import numpy as np
import pandas as pd

from pymc_scr._numba.hooks import hooks_in
from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment, starts
from pymc_scr.observation.captures import at_centre, layout, on_tile
from pymc_scr.observation.captures.flanks import group_flanks
from pymc_scr.observation.captures.forward import draw_captures
from pymc_scr.observation.captures.histories import HistoryWriter, has_latent_response
from pymc_scr.observation.captures.identified import group_identified, group_thinned
from pymc_scr.observation.captures.linked import group_linked, group_unmarked
from pymc_scr.observation.common.at_centre import new_centre_hazards
from pymc_scr.observation.common.exposure import as_frame
from pymc_scr.observation.common.on_tile import new_tile_hazards
from pymc_scr.observation.common.process import DetectorProcess
from pymc_scr.observation.common.truncation import Trials, new_truncation
from pymc_scr.observation.interface import TILE
from pymc_scr.observation.schedule import Schedule
from pymc_scr.spec.prior_draws import Animals

_RESPONSES = {"local": layout.LOCAL, "global": layout.GLOBAL}
_GROUPINGS = {
    "known": group_identified,
    "flanks": group_flanks,
    "thinned": group_thinned,
    "partial": group_linked,
    "latent": group_unmarked,
}


class CaptureProcess(DetectorProcess):
    """A survey of captures. A *cell* is one detector on one occasion of a session."""

    @property
    def schedule(self) -> Schedule:
        return Schedule(pooled_rounds=1 if "theta" in self.source.dims else 2)

    @property
    def rate(self) -> str | None:
        """It is lam0 if the counts are plain Poisson, with no response, death or truncation."""
        spec = self.source
        terms = self._writer.coupled or len(self._histories.term_sum) or spec.min_detections > 1
        plain = not (spec.probability or self._non_poisson or terms)
        return "lam0" if plain and spec.has_curve else None

    @property
    def n_events(self) -> float:
        return self._histories.count.sum()

    @property
    def log_constant(self) -> float:
        """Minus log n! for each detector and occasion that has n unlabelled detections.

        They are interchangeable in the data, but `identity` puts them in an order.
        """
        if self.source.kind != "count":
            return 0.0
        rows = (f.rows_of(self.source.index) for f in self._encoded if f.label is None)
        alike = Counter(self._cells[own[0]] for own in rows if len(own) == 1)
        return -sum(lgamma(n + 1) for n in alike.values())

    @cached_property
    def _writer(self) -> HistoryWriter:
        return HistoryWriter(self.source, self.table.channels)

    @cached_property
    def _cells(self) -> list[tuple[int, ...]]:
        """Each record's session, detector and occasion."""
        return list(map(tuple, self.source.records[["t", "j", "k"]].to_numpy().tolist()))

    @cached_property
    def _shared_cells(self) -> set[tuple[int, ...]]:
        """The cells with two or more detections."""
        counts = self.source.records.groupby(["t", "j", "k"])["count"].sum()
        return set(counts.index[counts > 1])

    @property
    def _non_poisson(self) -> bool:
        return self.source.kind != "count" or self._writer.dispersed

    def _unit_and_effort(self, row: int) -> tuple[int, float]:
        """Return the unit of a record, and the effort in its cell."""
        t, j, k = self._cells[row]
        channel = self.table.channels[t][self._writer.both[row]]
        return channel.unit[j, k], channel.effort[j, k]

    def group_records(self) -> list[Fragment]:
        return _GROUPINGS[self.source.identity](self.source)

    def pool_key(self, fragment: Fragment) -> tuple[float, ...]:
        """Detections share a pool if they share a unit.

        Unless counts are Poisson, they must share their effort too, and a detector that has several
        on one occasion has a pool for that occasion.
        """
        (row,) = fragment.rows_of(self.source.index)
        (unit, effort), cell = self._unit_and_effort(row), self._cells[row]
        if not self._non_poisson:
            return unit, 0.0
        return unit, effort, cell[2] if cell in self._shared_cells else -1

    def possible(self, values: Array, fragment: Fragment) -> Array:
        units = [self._unit_and_effort(row)[0] for row in fragment.rows_of(self.source.index)]
        chances = values[self.table.units.intercept[:, units]]
        if "theta" in self.source.dims:
            theta = values[self._theta[:, units]]
            chances *= 1 - theta if fragment.label is None else theta
        return (chances > 0).all(axis=1)

    @cached_property
    def _theta(self) -> Array:
        return self.table.positions("theta")

    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        self._encoded, self._pools, writer = fragments, pools, self._writer
        written = [writer.write(f.session, f.rows_of(self.source.index)) for f in fragments]
        self._trials = self._find_trials()  # This adds sums too, so it comes before the tabulating.
        self._histories = writer.tabulate(fragments, written)
        return np.array([history.log_constant for history in written])

    def _find_trials(self) -> Trials:
        """Return an animal's separate chances of detection, if the kernels need them."""
        spec, writer = self.source, self._writer
        binary = spec.min_detections > 1 and spec.kind != "count"
        dispersed = writer.dispersed and (spec.min_detections > 1 or not writer.coupled)
        trials = [
            writer.trials(t) if (binary or dispersed) and t in spec.sessions else Counter()
            for t in range(len(spec.population.sessions))
        ]
        return Trials(
            least=spec.min_detections,
            binary=binary,
            dispersed=dispersed,
            start=starts([len(session) for session in trials]),
            sum=np.array([r for session in trials for r in session]),
            count=np.array([n for session in trials for n in session.values()]),
        )

    def _coupling(self) -> layout.Coupling:
        """Return each unit's efforts and occasions, as far as coupling.py needs them."""
        spec, efforts, nothing = self.source, self.table.efforts, np.zeros(0, int)
        dispersed, latent = "alpha" in spec.dims, has_latent_response(spec)
        visited = latent or (dispersed and spec.records["died"].any())
        levels = [
            np.unique(e[e > 0], return_counts=True) if dispersed else (nothing, nothing)
            for e in efforts
        ]
        visits = [np.flatnonzero(e) if visited else nothing for e in efforts]
        occasions = [at + k for at, k in zip(visits, self.table.first_occasion, strict=True)]
        return layout.Coupling(
            dispersed=dispersed,
            binary=spec.kind != "count",
            level_start=starts([len(effort) for effort, _ in levels]),
            level_effort=np.concatenate([effort for effort, _ in levels]),
            level_count=np.concatenate([count for _, count in levels]),
            latent_response=_RESPONSES[str(spec.behaviour)] if latent else layout.NO_RESPONSE,
            visit_start=starts([len(at) for at in visits]),
            visit_occasion=np.concatenate(occasions),
            visit_effort=np.concatenate([e[at] for e, at in zip(efforts, visits, strict=True)]),
            sides=self.table.sides,
        )

    def _shared_pools(self) -> list[list[int]]:
        """Return, by fragment, the pools that share its detections' cells, if that matters."""
        index = self.source.index
        cells = {self._cells[f.rows_of(index)[0]]: at for at, f in self._pools.items()}
        shared = cells.keys() & self._shared_cells if self._non_poisson else set()
        owned = ([self._cells[row] for row in f.rows_of(index)] for f in self._encoded)
        return [[cells[cell] for cell in own if cell in shared] for own in owned]

    def _cell_table(self, pool_effort: Array) -> layout.Cells:
        """Return what cells.py needs of the pools and the presences."""
        present = range(len(self._cells)) if self.source.presence else ()
        units, efforts = np.reshape([self._unit_and_effort(row) for row in present], (-1, 2)).T
        order, shared = np.argsort(units, kind="stable"), self._shared_pools()
        return layout.Cells(
            non_poisson=self._non_poisson,
            pool_effort=pool_effort,
            n_owned=np.zeros(len(pool_effort)),
            shared_start=starts([len(own) for own in shared]),
            shared_pool=np.array([pool for own in shared for pool in own]),
            present_start=np.searchsorted(units[order], np.arange(len(self.table.sides) + 1)),
            present_effort=efforts[order],
            arrival=np.broadcast_to(self.source.locate("arrival", {"present": order}), len(order)),
        )

    def latent_kernel(self, n_pools: int) -> layout.Captures:
        units, theta = self.table.units, self._theta
        pool_unit, pool_effort = np.zeros((2, n_pools))
        for at, f in self._pools.items():
            pool_unit[at], pool_effort[at] = self.pool_key(f)[:2]
        n_before = np.searchsorted(pool_unit[list(self._pools)], np.arange(len(units.x) + 1))
        return layout.Captures(
            **hooks_in(at_centre),
            hazards=new_centre_hazards(units),
            histories=self._histories,
            coupling=self._coupling(),
            cells=self._cell_table(pool_effort),
            first_capture=np.zeros(units.detector.max() + 1),
            truncation=new_truncation(self._trials, len(self._histories.sums.start) - 1, 1),
            thinned="theta" in self.source.dims,
            theta=theta,
            unidentified=np.ones(theta.shape),
            log_theta=np.zeros((2 * len(theta), theta.shape[1])),
            first_pool=min(self._pools, default=0) + n_before,
            pool_unit=pool_unit,
        )

    def marginal_kernel(self, n_tiles: int) -> on_tile.TiledCaptures:
        n_sums = len(self._histories.sums.start) - 1
        return on_tile.TiledCaptures(
            **hooks_in(on_tile),
            hazards=new_tile_hazards(self.table.units, n_tiles),
            histories=self._histories,
            truncation=new_truncation(self._trials, n_sums, TILE),
            sum_filled_at=np.zeros(n_sums),
            link_filled_at=np.zeros(n_sums),
            link=np.zeros(n_sums),
            by_linked=np.zeros((n_sums, TILE)),
            filled_sums=np.zeros(n_sums),
            linked=np.zeros((n_sums, TILE)),
        )

    def draw(
        self, values: Array, t: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        return as_frame(draw_captures(self.exposure(values, t, animals), rng))
