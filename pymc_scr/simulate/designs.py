"""Surveys that have not yet been run."""

from typing import Any

import numpy as np
import pandas as pd

from pymc_scr._support import check_positive, check_whole, warn_unused
from pymc_scr.data.survey import Survey


def grid(
    columns: int, rows: int, spacing: float, kind: str, *, cameras: Any = None, **options: Any
) -> Survey:
    """Return a survey with a rectangular array of detectors and no detections.

    Parameters
    ----------
    columns, rows : int
        The numbers of detectors along x and along y. The first detector is at the origin.
    spacing : float
        The distance between neighbours, in coordinate units.
    kind : {"count", "proximity", "multi", "flank", "acoustic"}
        The kind of detector.
    cameras : int or sequence of int, optional
        For a flank survey: the number of cameras at every station, or at each.
    **options
        Further arguments for `Survey`, such as `n_occasions`, `duration` and `units`.

    Returns
    -------
    Survey
        A design for any simulator of that kind.

    Examples
    --------
    >>> import pymc_scr as scr
    >>> scr.simulate.grid(4, 3, 0.5, "count", n_occasions=10, units="km").n_detectors
    12
    """
    shape = check_whole("rows", rows), check_whole("columns", columns)
    y, x = np.indices(shape).reshape(2, -1) * check_positive("spacing", spacing)
    detectors = pd.DataFrame({"detector": np.arange(len(x)) + 1, "x": x, "y": y})
    warn_unused("kind='flank'", cameras=cameras is not None and kind != "flank")
    if cameras is not None:
        detectors["cameras"] = cameras
    needed = {"flank": ["individual", "flank"], "acoustic": ["cue"]}.get(kind, [])
    return Survey(pd.DataFrame(columns=["detector", *needed]), detectors, kind, **options)
