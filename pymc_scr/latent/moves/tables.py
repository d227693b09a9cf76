"""Tables that steer the proposals towards what the data suggest."""

import numpy as np
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.identity.fragments import guess_sigma, starts
from pymc_scr.latent.likeness import level_probabilities, log_likeness
from pymc_scr.latent.moves.chain import ProposalTables
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.observation.process import MAP_SIDE, Birthplaces
from pymc_scr.observation.schedule import Schedule

NEIGHBOURS = 12
_CANDIDATES = 60  # The neighbours are sought among this many of the nearest fragments.


def find_birthplaces(data: EncodedData) -> list[Birthplaces]:
    """Return each stratum's map of likely centres, or no maps if no process offers one.

    A stratum has the first map that is offered for it, or else an even one.
    """
    maps, offered = [], False
    for g, (t, space, _) in enumerate(data.model_spec.population.strata):
        fragments = data.fragments[data.table.start[g] : data.table.start[g + 1]]
        found = next(filter(None, (one.birthplaces(t, fragments) for one in data.processes)), None)
        low, high = np.reshape(space.geometry.bounds, (2, 2))
        even = np.full(MAP_SIDE**2, MAP_SIDE**-2.0)
        maps.append(found or Birthplaces(low, (high - low).max() / MAP_SIDE, even, {}))
        offered |= found is not None
    return maps if offered else []


def likely_centres(data: EncodedData, maps: list[Birthplaces]) -> Array:
    """Return a likely centre for the owner of each fragment: a map's, or else its mean place."""
    centres = np.column_stack([data.table.x, data.table.y])
    for f, best in (item for one in maps for item in one.best.items()):
        centres[data.position[f]] = best
    return centres


def encode_proposal_tables(
    data: EncodedData, schedule: Schedule, maps: list[Birthplaces]
) -> ProposalTables:
    table, pooled = data.table, data.pools.of_fragment >= 0
    spans = list(map(np.arange, table.start[:-1], table.start[1:]))
    loose = [span[table.anchor[span] < 0] for span in spans]
    placed = np.zeros((len(spans), table.allowed.shape[1]), int)
    for fragment in data.fragments:  # Those without a name fall in the last column, which is spare.
        placed[fragment.stratum, fragment.anchor] |= fragment.size > 0
    regrouped = (table.anchor < 0) & (~pooled | (schedule.regroups_per_pooled_fragment > 0))
    neighbours = _find_neighbours(data, spans, regrouped)
    columns, log_evidence = data.evidence
    evidence = np.exp(log_evidence)
    evidence += 1e-12  # This is done in place, as the table can be large.
    return ProposalTables(
        loose=np.concatenate(loose),
        loose_start=starts([len(own) for own in loose]),
        n_unpooled=np.array([np.sum(~pooled[own]) for own in loose]),
        placed=placed,
        neighbours=neighbours,
        evidence=evidence,
        evidence_start=columns,
        map_side=MAP_SIDE if maps else 0,
        map_left=np.array([one.corner[0] for one in maps]),
        map_bottom=np.array([one.corner[1] for one in maps]),
        map_spacing=np.array([one.spacing for one in maps]),
        map_cumulative=np.array([np.r_[0.0, np.cumsum(one.weights)] for one in maps] or [[]]),
    )


def _find_neighbours(data: EncodedData, spans: list[Array], wanted: Array) -> Array:
    """For each `wanted` fragment, list the others of its stratum most likely to share its owner.

    They are ranked by distance and by the likeness of their marks. A short list is repeated.
    """
    table, (columns, evidence) = data.table, data.evidence
    places, has_readings = np.column_stack([table.x, table.y]), columns[-1] > 0
    scale = 1.5 * guess_sigma(data.model_spec.population, data.fragments)
    neighbours, levels = np.full((len(places), NEIGHBOURS), -1), np.empty_like(evidence)
    for row, own in zip(levels, evidence, strict=True):
        row[:] = level_probabilities(columns, own)
    for span in (span for span in spans if wanted[span].any()):
        seen, own = span[table.size[span] > 0], span[wanted[span]]
        ranks = np.arange(min(_CANDIDATES * (5 if has_readings else 1), len(seen))) + 1
        distances, nearest = KDTree(places[seen]).query(places[own], k=ranks)
        for f, others, distance in zip(own, seen[nearest], distances, strict=True):
            alike = log_likeness(columns, levels[table.pattern[f]], levels, table.pattern[others])
            score = alike - (distance / scale) ** 2 / 4
            score[~_might_join(data, f, others)] = -np.inf
            order = np.argsort(-score, kind="stable")
            best = others[order[score[order] > (score.max() - 12 if has_readings else -np.inf)]]
            if len(best):
                neighbours[f] = np.resize(best, NEIGHBOURS)
    return neighbours


def _might_join(data: EncodedData, f: int, others: Array) -> Array:
    """Rule out partners that could never share an owner with `f`, nor take its place."""
    table = data.table
    mine, theirs = table.marks[table.pattern[f]], table.marks[table.pattern[others]]
    agree = ((mine == theirs) | (mine < 0) | (theirs < 0)).all(axis=1)
    anchors = table.anchor[others]
    return agree & (others != f) & ((anchors < 0) | (data.plausible[table.pattern[f], anchors] > 0))
