"""A survey of captures, as the population sees it."""

from collections import Counter
from functools import cached_property
from math import lgamma

import numpy as np
import pandas as pd

from pymc_scr._support import Array
from pymc_scr.encoding.grouping import Fragment, Grouping, starts
from pymc_scr.encoding.tiles import integration_grid, widest_spacing
from pymc_scr.kernels.marginal import FAINT, TILE, Tiles
from pymc_scr.processes.captures import kernel, layout, tile_kernel
from pymc_scr.processes.captures.fewer import Trials, new_fewer
from pymc_scr.processes.captures.forward import draw_captures, draw_flanks
from pymc_scr.processes.captures.histories import HistoryWriter, has_latent_response
from pymc_scr.processes.captures.identified import group_identified
from pymc_scr.processes.detectors.exposure import Exposure, as_frame
from pymc_scr.processes.detectors.hazard import new_hazards
from pymc_scr.processes.detectors.process import DetectorProcess
from pymc_scr.processes.detectors.row import new_row
from pymc_scr.structure.animals import Animals

MOST_ROWS = 2500  # of hazards kept between passes: 4 MB, past which computing beats fetching
_RESPONSES = {"local": layout.LOCAL, "global": layout.GLOBAL}


class CaptureProcess(DetectorProcess):
    @cached_property
    def _writer(self) -> HistoryWriter:
        return HistoryWriter(self.part, self.table.channels)

    def histories(self) -> Grouping:
        return group_identified(self.part)

    def pool_key(self, fragment: Fragment) -> tuple[int, ...]:
        (row,) = fragment.rows_of(self.part.index)
        return (
            int(self.table.channels[fragment.g][0].unit[self._writer.j[row], self._writer.k[row]]),
        )

    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        spec, writer = self.part, self._writer
        rows = [f.rows_of(spec.index) for f in fragments]
        found = [writer.write(f.g, own) for f, own in zip(fragments, rows, strict=True)]
        binary = spec.min_detections > 1 and spec.survey.kind != "count"
        trials = [
            writer.trials(g) if binary and g in spec.sessions else Counter()
            for g in range(len(spec.population.sessions))
        ]
        self._trials = Trials(
            least=spec.min_detections,
            binary=binary,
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
            term_start=starts([len(h.terms) for h in found]),
            term_sum=terms[0],
            term_link=terms[1],
            term_weight=terms[2],
            sums=writer.sums.encode(),
            response=spec.by_group("response"),
        )
        self._pool_units = {at: self.pool_key(f)[0] for at, f in pools.items()}
        self.n_events, self.rounds = count.sum(), 1 if "theta" in spec.dims else 2
        if spec.survey.kind == "count":
            plain = not (
                spec.probability or writer.coupled or terms.size or spec.min_detections > 1
            )
            self.rate = "lam0" if plain else None
            # An owner for each detection tells apart detections that a count does not.
            alike = Counter(
                (f.g, writer.j[own[0]], writer.k[own[0]])
                for f, own in zip(fragments, rows, strict=True)
                if f.label is None and len(own) == 1
            )
            self.log_constant = -sum(lgamma(n + 1) for n in alike.values())
        return np.array([history.log_constant for history in found])

    def _coupling(self) -> layout.Coupling:
        spec, efforts, nothing = self.part, self.table.efforts, np.zeros(0, int)
        dispersed, latent = "alpha" in spec.dims, has_latent_response(spec)
        levels = [
            np.unique(e[e > 0], return_counts=True) if dispersed else (nothing, nothing)
            for e in efforts
        ]
        visits = [np.flatnonzero(e) if latent else nothing for e in efforts]
        return layout.Coupling(
            dispersed=dispersed,
            alpha=spec.by_group("alpha"),
            level_start=starts([len(effort) for effort, _ in levels]),
            level_effort=np.concatenate([effort for effort, _ in levels]),
            level_count=np.concatenate([count for _, count in levels]),
            latent_response=_RESPONSES[str(spec.behaviour)] if latent else layout.NO_RESPONSE,
            visit_start=starts([len(at) for at in visits]),
            visit_occasion=np.concatenate(
                [at + k for at, k in zip(visits, self.table.first_occasion, strict=True)]
            ),
            visit_effort=np.concatenate([e[at] for e, at in zip(efforts, visits, strict=True)]),
        )

    def latent_kernel(self, n_pools: int) -> layout.Captures:
        units, theta, pools = self.table.units, self.table.positions("theta"), self._pool_units
        before = np.searchsorted(list(pools.values()), np.arange(len(units.x) + 1))
        return layout.Captures(
            prepare=kernel.prepare.address,
            weigh=kernel.weigh.address,
            release=kernel.release.address,
            row=new_row(units),
            histories=self._histories,
            coupling=self._coupling(),
            first_capture=np.zeros(units.detector.max() + 1),
            fewer=new_fewer(self._trials, len(self._histories.sums.start) - 1, 1),
            pair=np.zeros(2),
            thinned="theta" in self.part.dims,
            theta=theta,
            unidentified=np.ones(theta.shape),
            first_pool=min(pools, default=0) + before,
            pool_unit=np.array([pools.get(at, 0) for at in range(n_pools)]),
        )

    def marginal_kernel(self, tiles: Tiles) -> tile_kernel.TiledCaptures:
        units, n_sums = self.table.units, len(self._histories.sums.start) - 1
        widest = np.diff(units.start).max()
        shelves = min(np.diff(tiles.start).max() * len(units.sigma), 1 + MOST_ROWS // widest)
        by_unit, by_sum, rows = (
            np.zeros(len(units.x)),
            np.zeros(n_sums),
            np.zeros((shelves * widest, TILE)),
        )
        return tile_kernel.TiledCaptures(
            prepare=tile_kernel.prepare.address,
            open=tile_kernel.open_tile.address,
            add=tile_kernel.add.address,
            differentiate=tile_kernel.differentiate.address,
            close=tile_kernel.close_tile.address,
            hazards=new_hazards(units, FAINT),
            histories=self._histories,
            fewer=new_fewer(self._trials, n_sums, TILE),
            unit_stamp=by_unit,
            sum_stamp=by_sum,
            live_units=by_unit,
            live_sums=by_sum,
            shelves=shelves,
            row_key=np.zeros(len(rows)),
            r2=rows,
            log_h=rows,
            h=rows,
            slope=np.zeros((len(units.x), TILE)),
            excess=np.zeros((n_sums, TILE)),
            unrecorded=np.zeros(TILE),
            by_exposure=np.zeros(TILE),
        )

    def draw(
        self, values: Array, g: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        draw = draw_flanks if self.part.survey.kind == "flank" else draw_captures
        return as_frame(draw(Exposure(self.part, values, g, animals), rng))

    def problems(self, medians: dict[str, Array], fragments: list[Fragment]) -> list[str]:
        """A narrow buffer, and a grid too coarse for the `fragments` that it integrates."""
        spec, found = self.part, super().problems(medians, fragments)
        if spec.population.M is not None or "sigma" not in medians:
            return found
        sigma = float(medians["sigma"].min())
        widest = widest_spacing(spec.curve, sigma, max((f.size for f in fragments), default=1))
        spacing = max(integration_grid(spec.population, g)[0].spacing for g in spec.sessions)
        if spacing > widest:
            found.append(
                f"The grid's spacing, {spacing:.4g}, is too coarse for the fitted sigma, "
                f"{sigma:.4g}, so the likelihood is inexact. Refit with grid={0.6 * widest:.3g}, "
                "or with method='augmented'."
            )
        return found
