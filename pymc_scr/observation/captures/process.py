"""A survey of captures, as the population sees it."""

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
from pymc_scr.observation.detectors.at_centre import new_centre_hazards
from pymc_scr.observation.detectors.exposure import as_frame
from pymc_scr.observation.detectors.on_tile import new_tile_hazards
from pymc_scr.observation.detectors.process import DetectorProcess
from pymc_scr.observation.detectors.truncation import Trials, new_truncation
from pymc_scr.observation.interface import (
    TILE,
)
from pymc_scr.observation.schedule import Schedule
from pymc_scr.spec.animals import Animals

_RESPONSES = {"local": layout.LOCAL, "global": layout.GLOBAL}
_GROUPINGS = {
    "known": group_identified,
    "flanks": group_flanks,
    "thinned": group_thinned,
    "partial": group_linked,
    "latent": group_unmarked,
}


class CaptureProcess(DetectorProcess):
    @cached_property
    def _writer(self) -> HistoryWriter:
        return HistoryWriter(self.source, self.table.channels)

    def group_records(self) -> list[Fragment]:
        return _GROUPINGS[self.source.identity](self.source)

    @cached_property
    def _cells(self) -> list[tuple[int, ...]]:
        """Each record's session, detector and occasion."""
        return list(map(tuple, self.source.records[["t", "j", "k"]].to_numpy().tolist()))

    @cached_property
    def _crowded(self) -> set[tuple[int, ...]]:
        counts = self.source.records.groupby(["t", "j", "k"])["count"].sum()
        return set(counts.index[counts > 1])

    @property
    def _odd(self) -> bool:
        return self.source.kind != "count" or self._writer.dispersed

    def pool_key(self, fragment: Fragment) -> tuple[float, ...]:
        """Its unit; and unless counts are Poisson, its effort and any cell that it shares."""
        (row,) = fragment.rows_of(self.source.index)
        t, j, k = cell = self._cells[row]
        unit, effort = self.table.channels[t][0].unit[j, k], self.table.channels[t][0].effort[j, k]
        return (unit, effort, k if cell in self._crowded else -1) if self._odd else (unit, 0.0)

    def possible(self, values: Array, fragment: Fragment) -> Array:
        spec, channels = self.source, self.table.channels[fragment.session]
        rows = fragment.rows_of(spec.index)
        units = [channels[self._writer.both[row]].unit[self._cells[row][1:]] for row in rows]
        chances = values[self.table.units.intercept[:, units]]
        if "theta" in spec.dims:
            chances *= np.abs((fragment.label is None) - values[self._theta[:, units]])
        return (chances > 0).all(axis=1)

    @cached_property
    def _theta(self) -> Array:
        return self.table.positions("theta")

    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        spec, writer = self.source, self._writer
        rows = [f.rows_of(spec.index) for f in fragments]
        found = [writer.write(f.session, own) for f, own in zip(fragments, rows, strict=True)]
        binary = spec.min_detections > 1 and spec.kind != "count"
        dispersed = writer.dispersed and (spec.min_detections > 1 or not writer.coupled)
        trials = [
            writer.trials(t) if (binary or dispersed) and t in spec.sessions else Counter()
            for t in range(len(spec.population.sessions))
        ]
        self._trials = Trials(
            least=spec.min_detections,
            binary=binary,
            dispersed=dispersed,
            start=starts([len(session) for session in trials]),
            sum=np.array([r for session in trials for r in session]),
            count=np.array([n for session in trials for n in session.values()]),
        )
        unit, count, effort, occasion = np.reshape(
            [d for h in found for d in h.detections], (-1, 4)
        ).T
        terms = np.reshape([(*key, w) for h in found for key, w in h.terms.items()], (-1, 3)).T
        self._histories = layout.Histories(
            start=starts([len(h.detections) for h in found]),
            unit=unit,
            count=count,
            effort=effort,
            occasion=occasion,
            labelled=np.array([f.label is not None for f in fragments]),
            n_after=np.array([h.n_after for h in found]),
            last=np.array([h.last for h in found]),
            rising_start=starts([len(h.rising) for h in found]),
            rising=np.array([i for h in found for i in h.rising]),
            term_start=starts([len(h.terms) for h in found]),
            term_sum=terms[0],
            term_link=terms[1],
            term_weight=terms[2],
            sums=writer.sums.encode(),
            response=spec.by_group("response"),
            alpha=spec.by_group("alpha"),
        )
        self._pools = {at: self.pool_key(f) for at, f in pools.items()}
        pool_in = {
            self._cells[f.rows_of(spec.index)[0]]: at for at, f in pools.items() if self._odd
        }
        pool_in = {cell: at for cell, at in pool_in.items() if cell in self._crowded}
        self._rivals = [
            [pool_in[self._cells[row]] for row in own if self._cells[row] in pool_in]
            for own in rows
        ]
        self.n_events = count.sum()
        self.schedule = Schedule(pooled_rounds=1 if "theta" in spec.dims else 2)
        if spec.kind == "count":
            plain = not (
                spec.probability
                or writer.coupled
                or self._odd
                or terms.size
                or spec.min_detections > 1
            )
            self.rate = "lam0" if plain and spec.has_curve else None
            # An owner for each detection tells apart detections that a count does not.
            alike = Counter(
                (f.session, writer.j[own[0]], writer.k[own[0]])
                for f, own in zip(fragments, rows, strict=True)
                if f.label is None and len(own) == 1
            )
            self.log_constant = -sum(lgamma(n + 1) for n in alike.values())
        return np.array([history.log_constant for history in found])

    def _coupling(self) -> layout.Coupling:
        spec, efforts, nothing = self.source, self.table.efforts, np.zeros(0, int)
        dispersed, latent = "alpha" in spec.dims, has_latent_response(spec)
        visited = latent or (dispersed and spec.records["died"].any())
        levels = [
            np.unique(e[e > 0], return_counts=True) if dispersed else (nothing, nothing)
            for e in efforts
        ]
        visits = [np.flatnonzero(e) if visited else nothing for e in efforts]
        return layout.Coupling(
            dispersed=dispersed,
            binary=spec.kind != "count",
            level_start=starts([len(effort) for effort, _ in levels]),
            level_effort=np.concatenate([effort for effort, _ in levels]),
            level_count=np.concatenate([count for _, count in levels]),
            latent_response=_RESPONSES[str(spec.behaviour)] if latent else layout.NO_RESPONSE,
            visit_start=starts([len(at) for at in visits]),
            visit_occasion=np.concatenate(
                [at + k for at, k in zip(visits, self.table.first_occasion, strict=True)]
            ),
            visit_effort=np.concatenate([e[at] for e, at in zip(efforts, visits, strict=True)]),
            sides=self.table.sides,
        )

    def _cell_table(self, n_pools: int) -> layout.Cells:
        present = self._cells if self.source.presence else []
        channels = [self.table.channels[t][0] for t, _, _ in present]
        units = np.array(
            [one.unit[j, k] for one, (_, j, k) in zip(channels, present, strict=True)], int
        )
        efforts = np.array(
            [one.effort[j, k] for one, (_, j, k) in zip(channels, present, strict=True)]
        )
        order = np.argsort(units, kind="stable")
        return layout.Cells(
            odd=self._odd,
            pool_effort=np.array([self._pools.get(at, (0, 0))[1] for at in range(n_pools)]),
            crowd=np.zeros(n_pools),
            rival_start=starts([len(own) for own in self._rivals]),
            rival=np.array([pool for own in self._rivals for pool in own]),
            present_start=np.searchsorted(units[order], np.arange(len(self.table.sides) + 1)),
            present_effort=efforts[order],
            arrival=np.broadcast_to(self.source.locate("arrival", {"present": order}), len(order)),
        )

    def latent_kernel(self, n_pools: int) -> layout.Captures:
        units, theta, pools = (
            self.table.units,
            self._theta,
            {at: key[0] for at, key in self._pools.items()},
        )
        before = np.searchsorted(list(pools.values()), np.arange(len(units.x) + 1))
        return layout.Captures(
            **hooks_in(at_centre),
            row=new_centre_hazards(units),
            histories=self._histories,
            coupling=self._coupling(),
            cells=self._cell_table(n_pools),
            first_capture=np.zeros(units.detector.max() + 1),
            truncation=new_truncation(self._trials, len(self._histories.sums.start) - 1, 1),
            pair=np.zeros(2),
            thinned="theta" in self.source.dims,
            theta=theta,
            unidentified=np.ones(theta.shape),
            log_theta=np.zeros((2 * len(theta), theta.shape[1])),
            first_pool=min(pools, default=0) + before,
            pool_unit=np.array([pools.get(at, 0) for at in range(n_pools)]),
        )

    def marginal_kernel(self, n_tiles: int) -> on_tile.TiledCaptures:
        n_sums = len(self._histories.sums.start) - 1
        return on_tile.TiledCaptures(
            **hooks_in(on_tile),
            sheet=new_tile_hazards(self.table.units, n_tiles),
            histories=self._histories,
            truncation=new_truncation(self._trials, n_sums, TILE),
            sum_stamp=np.zeros(n_sums),
            link_stamp=np.zeros(n_sums),
            link=np.zeros(n_sums),
            by_linked=np.zeros((n_sums, TILE)),
            live_sums=np.zeros(n_sums),
            linked=np.zeros((n_sums, TILE)),
            unrecorded=np.zeros(TILE),
            by_exposure=np.zeros(TILE),
        )

    def draw(
        self, values: Array, t: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        return as_frame(draw_captures(self.exposure(values, t, animals), rng))
