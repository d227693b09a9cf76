"""Tables that steer the proposals towards what the data suggest."""

import numpy as np
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.identity.fragments import guess_sigma, starts
from pymc_scr.latent.likeness import log_likeness, shares_of
from pymc_scr.latent.moves.chain import ProposalTables
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.observation.process import MAP_SIDE, Birthplaces

NEIGHBOURS = 12
_CANDIDATES = 60  # the nearest fragments, among which the neighbours are sought


def encode_proposal_tables(data: EncodedData) -> tuple[ProposalTables, Array]:
    """Return the guides, and a likely centre for the owner of each fragment."""
    table, fragments = data.table, data.fragments
    places = np.column_stack([table.x, table.y])
    spans = [np.arange(a, b) for a, b in zip(table.start[:-1], table.start[1:], strict=True)]
    loose = [span[table.anchor[span] < 0] for span in spans]
    sharp = any(process.schedule.jump_owners for process in data.processes)
    pooled, (start, evidence) = data.pools.of_fragment >= 0, data.evidence
    sigma = 1.5 * guess_sigma(data.model_spec.population, fragments)
    neighbours = np.full((len(places), NEIGHBOURS), -1)
    shares = np.empty_like(evidence)
    for row, own in zip(shares, evidence, strict=True):
        row[:] = shares_of(start, own)
    for span, own in zip(spans, loose, strict=True):
        seen, own = span[table.size[span] > 0], own[~(pooled[own] & sharp)]
        if len(own):
            ranks = np.arange(min(_CANDIDATES * (5 if start[-1] else 1), len(seen))) + 1
            distances, nearest = KDTree(places[seen]).query(places[own], k=ranks)
            for f, others, distance in zip(own, seen[nearest], distances, strict=True):
                alike = log_likeness(start, shares[table.pattern[f]], shares, table.pattern[others])
                score = np.where(
                    _might_join(data, f, others), alike - (distance / sigma) ** 2 / 4, -np.inf
                )
                order = np.argsort(-score, kind="stable")
                fitting = others[order[score[order] > (score.max() - 12 if start[-1] else -np.inf)]]
                if len(fitting):
                    neighbours[f] = np.resize(fitting, NEIGHBOURS)
    relative = np.exp(evidence, out=shares)  # in their place, as these tables can be large
    relative += 1e-12
    maps = [_birthplaces(data, g, span) for g, span in enumerate(spans)] if sharp else []
    for f, best in (item for one in maps for item in one.best.items()):
        places[data.position[f]] = best
    placed = np.zeros((len(spans), table.allowed.shape[1]), int)
    for fragment in fragments:
        placed[fragment.stratum, fragment.anchor] |= fragment.size > 0
    tables = ProposalTables(
        sharp=sharp,
        rounds=min(process.schedule.pooled_rounds for process in data.processes),
        placed=placed,
        loose_start=starts([len(own) for own in loose]),
        loose=np.concatenate(loose),
        n_unpooled=np.array([np.sum(~pooled[own]) for own in loose]),
        neighbours=neighbours,
        evidence_start=start,
        evidence=relative,
        map_left=np.array([one.corner[0] for one in maps]),
        map_bottom=np.array([one.corner[1] for one in maps]),
        map_spacing=np.array([one.spacing for one in maps]),
        map_side=MAP_SIDE if maps else 0,
        map_cumulative=np.array([np.r_[0.0, np.cumsum(one.weights)] for one in maps] or [[]]),
    )
    return tables, places


def _birthplaces(data: EncodedData, g: int, span: Array) -> Birthplaces:
    """The first map that a process offers for a stratum, or else an even one."""
    t, space, _ = data.model_spec.population.strata[g]
    fragments = [data.fragments[f] for f in span]
    found = next(filter(None, (one.birthplaces(t, fragments) for one in data.processes)), None)
    low, high = np.reshape(space.geometry.bounds, (2, 2))
    even = np.full(MAP_SIDE**2, MAP_SIDE**-2.0)
    return found or Birthplaces(low, (high - low).max() / MAP_SIDE, even, {})


def _might_join(data: EncodedData, f: int, others: Array) -> Array:
    """Rule out partners that could never share an owner with `f`, nor take its place."""
    table = data.table
    mine, theirs = table.marks[table.pattern[f]], table.marks[table.pattern[others]]
    agree = ((mine == theirs) | (mine < 0) | (theirs < 0)).all(axis=1)
    anchors = table.anchor[others]
    return agree & (others != f) & ((anchors < 0) | (data.plausible[table.pattern[f], anchors] > 0))
