"""Tiny surveys with all that microphones measure, and with the user's own hazards or distances."""

from dataclasses import replace
from functools import partial

import numpy as np
import pymc as pm
import shapely

import pymc_scr as scr
from tests import tiny
from tests.tiny import case, lognormal, rows

MEASURES = {
    "bearing": [[80, 280], [40, None, 170], [120], [320, 100]],
    "signal": [[55, 53], [51, 52.5, None], [54], [52, 56]],
    "distance": [[0.4, 0.8], [None, 0.9, 0.5], [0.6], [1.0, 0.4]],
}
VALUES = {
    "toa": {"sigma_toa": 0.002},
    "bearing": {"kappa": 3.0},
    "signal": {"threshold": 50, "source_level": 57, "decay": 6.0, "sigma_signal": 2.0},
    "distance": {"distance_shape": 5.0},
}
SPACE = scr.StateSpace.polygon(shapely.box(*tiny.BOX), spacing=0.1)


def calls(using, free, identity="latent", least=1, attenuation="linear", **kwargs):
    """`free` names the one parameter that has a prior, beside density."""
    items = [
        replace(
            item,
            toa=item.toa if "toa" in using else None,
            measures={name: MEASURES[name][at] for name in using if name != "toa"},
        )
        for at, item in enumerate(tiny.CUES)
    ]
    values = {} if "signal" in using else {"lam0": 2.0, "sigma": 0.6}
    values |= {name: value for one in using for name, value in VALUES[one].items()} | {
        "min_microphones": least
    }
    priors = {free: lognormal(values.pop(free), 0.3)}
    kept = [item for item in items if len(item.cells) >= least]
    exact = {
        "effort": np.ones((3, 1)),
        "fixed": values | {"duration": 10, "speed": 100, "cue_rate": 0.2},
        "nodes": 30,
        "items": kept,
    }
    exact |= {"curve": attenuation} if "signal" in using else {}
    survey = {"duration": 10, "detections": rows(items).assign(individual=list("aaaaabcc"))}
    if identity == "cue":
        exact |= {"kind": "cue", "allowed": lambda block: len(block) == 1}
    elif identity == "known":
        exact["allowed"] = lambda block: block == {0, 1} or (len(block) == 1 and min(block) > 1)
    kwargs |= {"density": pm.Gamma.dist(4, 80)} if identity == "cue" else {"cue_rate": 0.2}
    options = {"identity": identity, "using": using}
    options |= {"attenuation": attenuation} if "signal" in using else {}
    options |= {"sound_speed": 100} if "toa" in using else {}
    return case(
        scr.acoustic_model,
        kept,
        kind="acoustic",
        priors=priors,
        survey=survey,
        exact=exact,
        **values | options | kwargs,
    )


def stretched(x, y, p=None):
    """Distances that count twice from east to west, between a cell's centre and each detector."""
    x, y = (np.floor((one + 1) / 0.75) * 0.75 - 0.625 for one in (x, y))
    return [np.hypot(2 * (x - a), y - b) for a, b in tiny.XY]


def own(argument, factory=scr.latent_id_model, items=tiny.THINNED, **kwargs):
    space = scr.StateSpace.polygon(shapely.box(*tiny.BOX), spacing=0.75)
    d = np.transpose(stretched(space["x"], space["y"]))
    with pm.Model():
        sigma = pm.LogNormal("sigma", np.log(0.6), 0.3)
        given = (
            {"hazard": 0.6 * pm.math.exp(-((d / sigma) ** 2) / 2)}
            if argument == "hazard"
            else {"distance": d, "lam0": 0.6, "sigma": sigma}
        )
        exact = {
            "metric": stretched,
            "fixed": {"lam0": 0.6},
            "nodes": 4,
            "priors": {"sigma": tiny.SIGMA["sigma"][1]},
        }
        return case(factory, items, priors={}, space=space, exact=exact, **given | kwargs)


EVERYTHING = ["toa", "bearing", "signal", "distance"]
CASES = {
    "bearings": partial(calls, ["bearing"], "kappa"),
    "signals": partial(calls, ["signal"], "decay"),
    "all measures, spherical, two microphones": partial(
        calls, EVERYTHING, "sigma_signal", least=2, attenuation="spherical"
    ),
    "distances, known": partial(calls, ["distance"], "distance_shape", "known"),
    "bearings, alone, two microphones": partial(calls, ["bearing", "toa"], "sigma", "cue", 2),
    "own distances": partial(own, "distance"),
    "own hazard": partial(own, "hazard"),
}
