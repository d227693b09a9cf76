"""A model's data as plain arrays, with indices from 1, and a posterior draw to start from."""

import numpy as np
import shapely

PIXELS = 200  # along the longer side of a habitat raster


def problem(model, idata):
    """Return the data, the start, and which slots are surely alive. Sessions are run together."""
    population = model["z"].owner.op.population
    own, (spec,) = population.spec, population.model_spec.sources
    draw = {name: x.to_numpy()[0, -1] for name, x in idata.posterior.data_vars.items()}
    start = {name: draw[name] for name in (*own.dims, *spec.dims) if name != "sex_proportions"}
    start |= {"z": draw["z"].ravel().astype(int), "s": draw["s"].reshape(-1, 2)}
    if own.marks:
        start |= {"male": draw["classes"][:, 0].astype(int), "share": draw["sex_proportions"][1]}
    known = np.concatenate([np.arange(own.M) < n for n in population.n_named])
    xy, box = spec.sessions[0].xy, np.array(spec.population.spaces[0].geometry.bounds)
    data = {"xy": xy, "box": box, "M": len(known), "J": len(xy)}
    if spec.survey.kind == "flank":
        slot_of = population.to_slots([draw[name] for name in population.latent]).slot_of
        data |= _flanks(spec, population.data.fragments, slot_of, known) | _habitat(spec, start)
        start["owner"] = slot_of[[f.side == 2 for f in population.data.fragments]]
        known[data["fixed"] - 1] = True
        return data, start, known

    def allowed(f):
        stratum, slot = np.divmod(np.arange(len(known)), own.M)
        rank, names = np.where(known, slot, -1), population.data.names[f.stratum]
        barred = [at for at, name in [*enumerate(names), (-1, None)] if not f.may_be(name)]
        fits = rank == f.anchor if f.anchor >= 0 else ~np.isin(rank, barred)
        return (stratum == f.stratum) & fits

    rest = _cues if spec.survey.kind == "acoustic" else _counts
    return data | rest(spec, population.data.fragments, allowed), start, known


def _cues(spec, fragments, allowed):
    j, times = (spec.records[name].to_numpy() for name in ("j", "toa"))
    heard, toa = np.zeros((2, len(fragments), spec.survey.n_detectors))
    for at, f in enumerate(fragments):
        heard[at, j[f.rows_of(0)]], toa[at, j[f.rows_of(0)]] = (
            1,
            times[f.rows_of(0)] - times[f.rows_of(0)].min(),
        )
    cue, caller = np.nonzero([allowed(f) for f in fragments])
    ends = np.searchsorted(cue, np.arange(len(fragments) + 1))
    return {
        "heard": heard,
        "toa": toa,
        "n": heard.sum(axis=1),
        "cue": cue + 1,
        "caller": caller + 1,
        "first": ends[:-1] + 1,
        "last": ends[1:],
        "F": len(heard),
        "Q": len(cue),
        "slots": spec.population.M,
    }


def _counts(spec, fragments, allowed):
    j, patterns, pools = spec.records["j"].to_numpy(), {}, {}
    for f in fragments:
        for row in f.rows_of(0):
            key = (f.marks[0] if len(f.marks) else -1, allowed(f).tobytes())
            pool = (j[row] + 1, patterns.setdefault(key, len(patterns)) + 1)
            pools[pool] = pools.get(pool, 0) + 1
    return {
        "effort": spec.sessions[0].effort.sum(axis=1),
        "sex": np.array([sex for sex, _ in patterns]),
        "allowed": np.array([np.frombuffer(mask, bool) for _, mask in patterns]).T.astype(int),
        "detector": np.array([pool[0] for pool in pools]),
        "pattern": np.array([pool[1] for pool in pools]),
        "count": np.array(list(pools.values())),
        "thinned": int("theta" in spec.dims),
        "named": sum(len(f.rows_of(0)) for f in fragments if f.anchor >= 0),
        "P": len(patterns),
        "F": len(pools),
    }


def _flanks(spec, fragments, slot_of, complete):
    """Complete and left histories keep their slots. The right ones come last, and are free."""
    session, right = spec.sessions[0], np.array([f.side == 2 for f in fragments])
    histories = [fragments[at].rows_of(0) for at in np.argsort(right, kind="stable")]
    rows = spec.records.iloc[np.concatenate(histories)]
    single, both = session.effort * session.cameras, session.effort * (session.cameras == 2)
    paired, cell = (rows["flank"] == "both").to_numpy(), (rows["j"], rows["k"])
    return {
        "single": 2 * single.sum(axis=1),
        "both": both.sum(axis=1),
        "fixed": slot_of[~right] + 1,
        "open": 1.0 - complete,
        "history": np.repeat(np.arange(len(histories)), list(map(len, histories))) + 1,
        "detector": rows["j"].to_numpy() + 1,
        "paired": paired,
        "weight": np.where(paired, both[cell], single[cell]),
        "F": int((~right).sum()),
        "R": int(right.sum()),
        "D": len(rows),
    }


def _habitat(spec, start):
    """Centres are uniform on a box, and an animal counts if its pixel lies in the polygon."""
    shape = spec.population.spaces[0].geometry
    low, high = np.reshape(shape.bounds, (2, 2))
    pixel = (high - low).max() / PIXELS
    x, y = (np.indices((PIXELS + 1, PIXELS + 1)) + 0.5) * pixel + low[:, None, None]
    habitat = shapely.contains_xy(shape, x, y)
    habitat[tuple(((start["s"] - low) // pixel).astype(int).T)] = True
    return {"habitat": habitat.astype(int), "pixel": pixel}
