"""The real acoustic surveys."""

import lzma

import numpy as np
import pandas as pd

from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.datasets.sources import Dataset, fetch
from pymc_scr.datasets.surveys import SECR, VAN_DAM_BATES, load
from pymc_scr.readers import rfiles
from pymc_scr.readers.assemble import detector_table, stack_sessions
from pymc_scr.readers.secr_objects import points_of


def frogs() -> Dataset:
    """Load moss frogs' calls at 6 microphones on Table Mountain, in two 30 s sessions.

    The ``individual`` labels were inferred by Stevenson et al. (2021), and not observed.

    Returns
    -------
    Dataset
        An acoustic survey in metres, with times of arrival.
    """
    objects = load("stacked-lightfooti.RData")
    captures = objects["capt.all"].value
    heard, toa = np.asarray(captures["bincapt"]), np.asarray(captures["toa"])
    cue, j = np.nonzero(heard[:, :6])
    caller = heard[cue, 6].astype(int)
    detections = pd.DataFrame(
        {
            "session": np.where(caller > 100, 1, 2),
            "cue": cue + 1,
            "detector": j + 1,
            "toa": toa[cue, j],
            "individual": caller,
        }
    ).sort_values(["session", "cue"], kind="stable", ignore_index=True)
    microphones = detector_table(objects["traps"].value)
    survey = Survey(detections, microphones, "acoustic", duration=30, units="m")
    corners = [(-18.98, -14.9), (19.82, -14.9), (19.82, 20.3), (-18.98, 20.3)]
    citation = f"Survey: Measey et al. (2017). Identities: Stevenson et al. (2021). {VAN_DAM_BATES}"
    return Dataset(survey, StateSpace.polygon(corners, survey=survey), citation)


def _cues(node: rfiles.RNode, **measures: np.ndarray) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A capture history with one cue an animal, as detections and detectors."""
    names = np.array(node.attributes["dimnames"].elements[0].value, object)
    traps = node.attributes["traps"].value
    detectors = detector_table(traps, traps.index.map(str))
    heard = np.reshape(node.node.value, (len(names), -1), order="F")
    cue, j = np.nonzero(heard)
    labels = detectors["detector"].to_numpy()
    rows = {"cue": names[cue], "individual": names[cue], "detector": labels[j]}
    for name, values in measures.items():
        rows[name] = np.reshape(values, heard.shape, order="F")[cue, j]
    return pd.DataFrame(rows), detectors


def gibbons() -> Dataset:
    """Load calling groups of gibbons in Cambodia, heard from 13 lines of 3 listening posts.

    Each group counts as one cue, and a morning as a duration of 1, so ``cue_density`` is the
    density of the groups that called.

    Returns
    -------
    Dataset
        An acoustic survey in metres, with bearings, and a state space for each session.
    """

    def mend(content: bytes) -> bytes:
        """rdata cannot read R's mark for an unbound value, which follows some symbols."""
        return lzma.decompress(content).replace(b"\xff\0\0\0\xfc", b"\xff\0\0\0\xfb")

    fit = rfiles.load(fetch("N.annamensis.rda"), mend)["N.annamensis.fit"].named
    rows, posts = {}, {}
    for session, node in fit["capthist"].named.items():
        bearings = np.degrees(node.attributes["bearings"].node.value).round(6)
        rows[session], posts[session] = _cues(node, bearing=bearings)
    survey = Survey(stack_sessions(rows), stack_sessions(posts), "acoustic", duration=1, units="m")
    masks = fit["mask"].named
    return Dataset(
        survey,
        {name: StateSpace.mask(points_of(one), spacing=250) for name, one in masks.items()},
        "Collected by Ben Rawson in 2010. Kidney et al. (2016), PLoS ONE 11:e0155066.",
        {"identity": "cue", "using": ["bearing"], "detection": "halfnormal", "g0": 1.0},
    )


def ovensong() -> Dataset:
    """Load ovenbirds' songs in Maryland, with their strength at 4 microphones, if over 52.6 dB.

    The array was moved to 75 points, which are pooled with one song a bird. The duration is set to
    75, so that ``cue_density`` is the density of singing birds.

    Returns
    -------
    Dataset
        An acoustic survey in metres, with signal strengths.
    """
    node = load("ovensong.RData")["signalCH"]
    signals = node.attributes["signalframe"].value["signal"].to_numpy()
    rows, microphones = _cues(node, signal=signals)
    loud = rows[rows["signal"] > 52.6].reset_index(drop=True)
    survey = Survey(loud, microphones, "acoustic", duration=75, units="m")
    return Dataset(
        survey,
        StateSpace.rectangle(survey, 200, spacing=421 / 64),
        f"Dawson and Efford (2009), Journal of Applied Ecology 46:1201. {SECR}",
        {"identity": "cue", "using": ["signal"], "threshold": 52.6},
    )
