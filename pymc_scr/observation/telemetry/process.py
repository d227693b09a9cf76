"""The observation process of fixes of collared animals."""

from functools import cached_property

import numpy as np
import pandas as pd

from pymc_scr._numba.hooks import hooks_in
from pymc_scr._support import Array
from pymc_scr.data.marks import mark_codes
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.process import Peak, Process
from pymc_scr.observation.telemetry import at_centre, on_tile
from pymc_scr.observation.telemetry.formulas import Tracks
from pymc_scr.observation.telemetry.spec import FixesSpec
from pymc_scr.observation.telemetry.statistics import fix_statistics, spread_of
from pymc_scr.spec.prior_draws import Animals

MANY_FIXES = 8  # So many fixes place a centre too precisely for the common grid.


class TelemetryProcess(Process):
    """Fixes that are independent and circular normal about each animal's centre."""

    source: FixesSpec

    @property
    def n_events(self) -> float:
        return self._tracks.n.sum()

    def group_records(self) -> list[Fragment]:
        """A fragment for each collared animal. It is known to be there, but was not detected."""
        spec, fragments = self.source, []
        codes, xy = mark_codes(spec.fixes, spec.population.marks), spec.fixes[["x", "y"]].to_numpy()
        for (t, name), rows in spec.records.groupby(["t", "individual"]).indices.items():
            marks, title = codes[rows].max(axis=0), f"individual {name!r}"
            if ((codes[rows] >= 0) & (codes[rows] != marks)).any():
                raise ValueError(f"Contradictory marks for {title}: they differ among its fixes.")
            runs = [(spec.index, rows.tolist())]
            fragments.append(Fragment(t, title, runs, xy[rows], marks, name, detected=False))
        return fragments

    def encode(self, fragments: list[Fragment], pools: dict[int, Fragment]) -> Array:
        xy, table = self.source.fixes[["x", "y"]].to_numpy(), np.zeros((len(fragments), 4))
        for row, f in zip(table, fragments, strict=True):
            if len(own := xy[f.rows_of(self.source.index)]):
                row[:] = len(own), *own.mean(axis=0), len(own) * own.var(axis=0).sum()
        n, x, y, squares = table.T
        self._tracks = Tracks(sigma=self.source.by_group("sigma"), n=n, x=x, y=y, squares=squares)
        self._alone = not any(f.detected for f in fragments)
        return -n * np.log(2 * np.pi)

    def latent_kernel(self, n_pools: int) -> at_centre.Collars:
        return at_centre.Collars(**hooks_in(at_centre), tracks=self._tracks, alone=self._alone)

    def marginal_kernel(self, n_tiles: int) -> on_tile.TiledCollars:
        return on_tile.TiledCollars(**hooks_in(on_tile), tracks=self._tracks)

    def peak(self, fragment: Fragment) -> Peak | None:
        rows = fragment.rows_of(self.source.index)
        if len(rows) < MANY_FIXES or not self._spread:
            return None
        places = self.source.fixes.iloc[rows][["x", "y"]].to_numpy()
        return Peak(places, self._spread / np.sqrt(len(rows)))

    @cached_property
    def _spread(self) -> float:
        return spread_of(self.source.records)

    def draw(
        self, values: Array, t: int, animals: Animals, rng: np.random.Generator
    ) -> pd.DataFrame:
        """The first animals get as many fixes as the collared ones have, in their order."""
        records = self.source.records
        animal = pd.factorize(records["individual"][records["t"] == t])[0]
        animal = animal[animal < len(animals.xy)]
        sigma = values[self.source.positions("sigma", t, animals.classes[animal])]
        x, y = rng.normal(animals.xy[animal].T, sigma)
        return pd.DataFrame({"animal": animal, "x": x, "y": y})

    def statistics(self, rows: pd.DataFrame) -> dict[str, float]:
        return fix_statistics(rows)
