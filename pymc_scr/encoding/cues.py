"""Fragments for acoustic surveys, and a map of where their cues may have come from."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import pdist

from pymc_scr._support import Array, listing, warn
from pymc_scr.encoding.grouping import Fragment, Grouping, Records
from pymc_scr.spec import Spec

MAP_SIDE = 128


def group_cues(spec: Spec, identity: str) -> Grouping:
    """One fragment a cue: owned by its labelled caller, by itself, or by a latent caller."""
    records = Records(spec)
    records.refuse_deaths()
    grouping, individual = records.empty_grouping("cue"), records.frame["individual"].to_numpy()
    for g, cue, rows in records.by("cue"):
        caller = next((name for name in individual[rows] if isinstance(name, str)), None)
        if identity == "known" and caller is None:
            raise ValueError(f"Cue {cue!r} has no individual. Use identity='latent'.")
        fragment = records.fragment(g, rows, caller if identity == "known" else None)
        fragment.title = f"cue {cue!r}"
        if identity == "latent":
            fragment.poolable = True
            grouping.events[records.session_label(g, cue)] = fragment
        else:
            name, names = str(caller if identity == "known" else cue), grouping.names[g]
            names += [] if identity == "known" and name in names else [name]
            fragment.anchor = names.index(name) if identity == "known" else len(names) - 1
        grouping.fragments.append(fragment)
    if identity == "known":
        for g, name, rows in records.by("individual"):
            records.fragment(g, rows, name)  # refuses marks that differ among a caller's cues
    _warn_of_late_arrivals(spec, grouping.fragments)
    return grouping


def _warn_of_late_arrivals(spec: Spec, fragments: list[Fragment]) -> None:
    toa = spec.survey._records["toa"].to_numpy()
    crossing = [pdist(s.xy).max(initial=0) / spec.sound_speed for s in spec.survey._sessions]
    spans = {
        f: np.nanmax(toa[f.rows]) - np.nanmin(toa[f.rows])
        for f in fragments
        if np.isfinite(toa[f.rows]).any()
    }
    late = [f for f in spans if spans[f] > 3 * crossing[f.g]]
    if late:
        worst = max(late, key=spans.__getitem__)
        warn(
            f"The arrival times of {worst.title} span {spans[worst]:.4g} s, but sound crosses the "
            f"array in {crossing[worst.g]:.4g} s. Are the units wrong (toa is in seconds), or the "
            f"clocks not synchronised? This holds for {listing(f.title for f in late)}."
        )


@dataclass(frozen=True)
class CueMap:
    """A square raster over a session's microphones, with weight where cues point."""

    corner: Array
    spacing: float
    weights: Array  # by pixel, row after row
    best: Array  # cue × 2: each cue's likeliest place


def map_cues(spec: Spec, g: int, fragments: list[Fragment]) -> CueMap:
    """Locate cues roughly, with no parameters: by their arrival times, and near what heard them."""
    records, xy = spec.survey._records, spec.survey._sessions[g].xy
    j, toa = records["j"].to_numpy(), records["toa"].to_numpy()
    scale = spec.length_scale
    width = np.ptp(xy, axis=0).max() + 6 * scale
    corner, spacing = (xy.min(axis=0) + xy.max(axis=0) - width) / 2, width / MAP_SIDE
    pixels = corner + (np.indices((MAP_SIDE, MAP_SIDE)).reshape(2, -1)[::-1].T + 0.5) * spacing
    distance = np.linalg.norm(pixels - xy[:, None], axis=-1)
    near = -0.5 * (distance / scale) ** 2
    silent = np.log1p(-0.9 * np.exp(near))
    silence, weights, best = silent.sum(axis=0), np.full(len(pixels), 1e-6), []
    for fragment in fragments:
        heard, times = j[fragment.rows], toa[fragment.rows]
        score = silence + (near[heard] - silent[heard]).sum(axis=0)
        if (timed := np.isfinite(times)).sum() > 1:
            early = (times[timed] - times[timed].min())[:, None] * spec.sound_speed
            misfit = (early - distance[heard[timed]]).var(axis=0) / (1.5 * spacing) ** 2
            score = score - 2.0 * timed.sum() * np.log1p(misfit / 4)  # heavy-tailed
        best.append(pixels[score.argmax()])
        weight = np.exp(score - score.max())
        weights += weight / weight.sum()
    return CueMap(corner, spacing, weights / weights.sum(), np.reshape(best, (-1, 2)))
