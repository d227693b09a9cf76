"""Tables that steer the proposals towards what the data suggest."""

import numpy as np
from scipy.spatial import KDTree

from pymc_scr._support import Array
from pymc_scr.encoding.cues import MAP_SIDE, map_cues
from pymc_scr.encoding.design import Encoded
from pymc_scr.encoding.units import starts
from pymc_scr.kernels.chain import Guides
from pymc_scr.spec import Spec

NEIGHBOURS = 12
_CANDIDATES = 60  # the nearest fragments, among which the neighbours are sought


def encode_guides(spec: Spec, encoded: Encoded) -> tuple[Guides, Array]:
    """Return the guides, and a likely centre for the owner of each fragment."""
    table = encoded.design.fragments
    places = np.column_stack([table.x, table.y])
    spans = [np.arange(a, b) for a, b in zip(table.start[:-1], table.start[1:], strict=True)]
    loose = [span[table.anchor[span] < 0] for span in spans]
    maps = []
    if spec.survey.kind == "acoustic":
        maps = [
            map_cues(spec, g, [encoded.fragments[f] for f in span]) for g, span in enumerate(spans)
        ]
    neighbours = np.full((len(places), NEIGHBOURS), -1)
    for span, own in zip(spans, loose, strict=True):
        seen = span[table.size[span] > 0]
        if len(own) and not maps:
            ranks = np.arange(min(_CANDIDATES, len(seen))) + 1
            nearest = seen[KDTree(places[seen]).query(places[own], k=ranks)[1]]
            for f, others in zip(own, nearest, strict=True):
                fitting = others[_might_join(encoded, f, others)]
                if len(fitting):
                    neighbours[f] = np.resize(fitting, NEIGHBOURS)
    placed = np.zeros((len(spans), table.allowed.shape[1]), int)
    for fragment in encoded.fragments:
        placed[fragment.g, fragment.anchor] |= bool(fragment.rows)
    guides = Guides(
        placed=placed,
        loose_start=starts([len(own) for own in loose]),
        loose=np.concatenate(loose),
        n_unpooled=np.array([sum(not encoded.fragments[f].poolable for f in own) for own in loose]),
        neighbours=neighbours,
        map_left=np.array([one.corner[0] for one in maps]),
        map_bottom=np.array([one.corner[1] for one in maps]),
        map_spacing=np.array([one.spacing for one in maps]),
        map_side=MAP_SIDE if maps else 0,
        map_cumulative=np.array([np.r_[0.0, np.cumsum(one.weights)] for one in maps] or [[]]),
    )
    return guides, np.concatenate([one.best for one in maps]) if maps else places


def _might_join(encoded: Encoded, f: int, others: Array) -> Array:
    """Rule out partners that could never share an owner with `f`, nor take its place."""
    table = encoded.design.fragments
    mine, theirs = table.marks[table.pattern[f]], table.marks[table.pattern[others]]
    agree = ((mine == theirs) | (mine < 0) | (theirs < 0)).all(axis=1)
    anchors = table.anchor[others]
    return agree & (others != f) & ((anchors < 0) | (table.allowed[table.pattern[f], anchors] > 0))
