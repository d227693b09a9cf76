"""Fragments for acoustic surveys, and a map of where their cues may have come from."""

import numpy as np
from scipy.spatial.distance import pdist

from pymc_scr._support import Array, listing, warn
from pymc_scr.identity.fragments import Fragment
from pymc_scr.observation.calls.spec import MEASURES, CallSpec
from pymc_scr.observation.common.records import Records
from pymc_scr.observation.process import MAP_SIDE, Birthplaces


def group_cues(spec: CallSpec) -> list[Fragment]:
    """Make a fragment of each cue, whose owner is a named caller, a latent one, or the cue."""
    records, identity = Records(spec), spec.identity
    records.refuse_deaths()
    events, individual = [], records.frame["individual"].to_numpy()
    cues, disputed = {}, []
    for t, cue, rows in records.by("cue"):
        caller = individual[rows[0]] if identity == "known" else None
        if identity == "known" and not isinstance(caller, str):
            raise ValueError(f"Cue {cue!r} has no individual. Use identity='latent'.")
        fragment = records.fragment(t, rows, caller)
        if _read_once(records, fragment, rows):
            disputed.append(cue)
        cues[fragment] = f"cue {cue!r}"
        if identity != "known":
            fragment.title, fragment.poolable = cues[fragment], identity == "latent"
            fragment.label = None if fragment.poolable else str(cue)
        if fragment.poolable:
            events.append((spec.population.session_label(t, cue), fragment))
    if disputed:
        warn(
            f"The microphones' readings of a mark differ for the cues {listing(disputed)}. They "
            "are not independent, so only the westernmost one's counts. Give a cue one reading."
        )
    _warn_of_late_arrivals(spec, cues)
    return records.listed(events) or list(cues)


def _read_once(records: Records, cue: Fragment, rows: list[int]) -> bool:
    """Keep one microphone's readings of a cue, and say whether another's differ from them."""
    from_the_west = (rows[at] for at in np.lexsort(cue.places.T[::-1]))
    read = [records.readings[row] for row in from_the_west if row in records.readings]
    cue.readings = read[0] if read else []
    return any(other != cue.readings for other in read)


def _warn_of_late_arrivals(spec: CallSpec, titles: dict[Fragment, str]) -> None:
    """Warn of cues whose arrival times lie further apart than the speed of sound allows."""
    toa = spec.records["toa"].to_numpy()
    crossing = {t: pdist(s.xy).max(initial=0) / spec.sound_speed for t, s in spec.sessions.items()}
    times = {f: toa[f.rows_of(spec.index)] for f in titles}
    spans = {f: np.nanmax(x) - np.nanmin(x) for f, x in times.items() if np.isfinite(x).any()}
    late = [f for f in spans if spans[f] > 3 * crossing[f.session]]
    if late:
        worst = max(late, key=spans.__getitem__)
        warn(
            f"The arrival times of {titles[worst]} span {spans[worst]:.4g} s, but sound crosses "
            f"the array in {crossing[worst.session]:.4g} s. Are the units wrong (toa is in "
            "seconds), or the clocks not synchronised? This holds for "
            f"{listing(titles[f] for f in late)}."
        )


def map_cues(spec: CallSpec, t: int, fragments: list[Fragment]) -> Birthplaces:
    """Locate cues roughly, with no parameters: by what was measured, and near what heard them."""
    records, xy, scale = spec.records, spec.sessions[t].xy, spec.length_scale
    j, toa, bearing, _, estimate = (records[name].to_numpy() for name in ("j", *MEASURES))
    width = np.ptp(xy, axis=0).max() + 6 * scale
    corner, spacing = (xy.min(axis=0) + xy.max(axis=0) - width) / 2, width / MAP_SIDE
    pixels = corner + (np.indices((MAP_SIDE, MAP_SIDE)).reshape(2, -1)[::-1].T + 0.5) * spacing
    offsets = pixels - xy[:, None]
    distance = np.linalg.norm(offsets, axis=-1)
    direction = np.arctan2(*offsets.transpose(2, 0, 1)) if "bearing" in spec.using else distance
    # A louder cue is nearer, and cues come from all over the area within earshot.
    by_loudness = 2 * scale * np.sqrt(records["signal"].rank(pct=True, ascending=False).to_numpy())
    near = -0.5 * (distance / scale) ** 2
    silent = np.log1p(-0.9 * np.exp(near))
    silence, weights = silent.sum(axis=0), np.full(len(pixels), 1e-6)
    best: dict[Fragment, list[Array]] = {}
    for fragment, rows in ((f, rows) for f in fragments for rows in f.runs_of(spec.index)):
        heard, times = j[rows], toa[rows]
        score = silence + (near[heard] - silent[heard]).sum(axis=0)
        if (timed := np.isfinite(times)).sum() > 1:
            early = (times[timed] - times[timed].min())[:, None] * spec.sound_speed
            misfit = (early - distance[heard[timed]]).var(axis=0) / (1.5 * spacing) ** 2
            score -= 2.0 * timed.sum() * np.log1p(misfit / 4)  # All these scores have heavy tails.
        for row in rows:
            if np.isfinite(bearing[row]):
                agreement = np.cos(direction[j[row]] - bearing[row])
                score += np.log(np.exp(20 * (agreement - 1)) + 0.002)
            for guess, error in ((estimate[row], estimate[row] / 4), (by_loudness[row], scale / 2)):
                if np.isfinite(guess):
                    score -= 3 * np.log1p(((distance[j[row]] - guess) / (error + spacing)) ** 2 / 5)
        best.setdefault(fragment, []).append(pixels[score.argmax()])
        weight = np.exp(score - score.max())
        weights += weight / weight.sum()
    places = {fragment: np.mean(own, axis=0) for fragment, own in best.items()}
    return Birthplaces(corner, spacing, weights / weights.sum(), places)
