"""Features of what microphones measured, for goodness-of-fit tests."""

import numpy as np
import pandas as pd

from pymc_scr.observation.calls.spec import CallSpec


def cue_statistics(spec: CallSpec, rows: pd.DataFrame) -> dict[str, float]:
    """Return features of the number of microphones that heard each cue, and of their measures."""
    if not len(rows):
        return {}
    cues = [rows["t"], rows["cue"]]
    heard = rows.groupby(cues).size().to_numpy()
    found = {"microphones": heard.var() / heard.mean()}
    for name in (name for name in spec.using if name != "toa"):
        values = rows[name].astype(float)
        if name == "bearing":
            vectors = pd.DataFrame({"east": np.sin(values), "north": np.cos(values)})
            means = vectors.groupby(cues).mean()
            found["bearing agreement"] = np.hypot(means["east"], means["north"]).mean()
        else:
            found[f"{name} mean"] = values.mean()
            found[f"{name} spread"] = values.groupby(cues).std().mean()
    return found
