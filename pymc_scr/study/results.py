"""What a study found."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import check_choice


@dataclass(frozen=True, repr=False)
class Study:
    """The results of `run_study`.

    Parameters
    ----------
    fits : DataFrame
        A row for each fit and target: its ``status`` and ``message``, the ``truth``, the columns of
        `pymc_scr.summary`, and the truth's ``rank`` among the draws, from 0 to 1. A failed fit has
        one row, with no target. It is kept as the attribute `fits`.
    """

    fits: pd.DataFrame

    def summary(self, estimate: str = "median") -> pd.DataFrame:
        """Return bias, RMSE, and the 95% intervals' coverage and width, with Monte Carlo errors.

        Unconverged fits are counted and kept in, as leaving them out would flatter a design. Failed
        ones can only be counted.

        Parameters
        ----------
        estimate : {"mean", "median", "mode"}, default "median"
            The point estimate, for bias and RMSE.

        Returns
        -------
        DataFrame
            By scenario, model and target: ``bias``, ``relative_bias``, ``rmse``, ``coverage`` and
            ``width``, each with its error as ``<measure>_se``; and the numbers of ``fits``, and of
            ``failed`` and ``unconverged`` ones.
        """
        check_choice("estimate", estimate, ("mean", "median", "mode"))
        rows, names = {}, [self.fits["scenario"], self.fits["model"]]
        for _, fits in self.fits.groupby([name.map(repr) for name in names], sort=False):
            scenario, model = fits["scenario"].iloc[0], fits["model"].iloc[0]
            status = fits.drop_duplicates("replicate")["status"]
            counts = {"fits": len(status)}
            counts |= {one: (status == one).sum() for one in ("failed", "unconverged")}
            targets = dict(list(fits.groupby("target", sort=False)))
            for target, own in targets.items():
                rows[scenario, model, target] = _performance(own, estimate) | counts
            if not targets:
                rows[scenario, model, ""] = counts
        levels = [pd.Index(level, tupleize_cols=False) for level in zip(*rows, strict=True)]
        index = pd.MultiIndex.from_arrays(levels, names=["scenario", "model", "target"])
        return pd.DataFrame(list(rows.values()), index)

    def __repr__(self) -> str:
        return repr(self.summary().round(3))

    def _repr_html_(self) -> str:
        return self.summary().round(3).to_html()


def _performance(fits: pd.DataFrame, estimate: str) -> dict[str, Any]:
    """Return each measure over the replicates of one target, with its Monte Carlo error."""
    error = fits[estimate] - fits["truth"]
    measures = {
        "bias": error,
        "relative_bias": error / fits["truth"].where(fits["truth"] != 0),
        "rmse": error**2,
        "coverage": fits["truth"].between(fits["lower"], fits["upper"]).astype(float),
        "width": fits["upper"] - fits["lower"],
    }
    found: dict[str, float] = {}
    for name, values in measures.items():
        found |= {name: values.mean(), f"{name}_se": values.sem()}
    found["rmse"] = np.sqrt(found["rmse"])
    found["rmse_se"] /= 2 * found["rmse"] or 1  # by the delta method
    return found
