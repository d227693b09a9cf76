"""The user's own distances or hazards, by cell and detector."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant, Variable
from pytensor.graph.traversal import ancestors
from pytensor.tensor.elemwise import DimShuffle, Elemwise
from pytensor.tensor.math import Sum
from pytensor.tensor.random.type import RandomGeneratorType
from scipy.spatial import KDTree

from pymc_scr._support import Array, check_positive, listing, warn
from pymc_scr.build.scope import Scope
from pymc_scr.data.access import grid_of
from pymc_scr.data.sessions import rows_of
from pymc_scr.data.sites import Spaces, spaces_by_session
from pymc_scr.data.space import StateSpace
from pymc_scr.data.spelling import label
from pymc_scr.data.survey import Survey
from pymc_scr.graph.least_cost import LeastCost
from pymc_scr.graph.paths import Paths
from pymc_scr.graph.translation import Translator, UntranslatableError
from pymc_scr.spec.survey import SurveySpec

FEW_PAIRS = 250_000  # up to which all are used


def least_cost(
    cost: Any,
    survey: Survey,
    space: Spaces,
    *,
    surface: StateSpace | None = None,
    limit: float | None = None,
) -> Any:
    """Return the least-cost distance from each cell to each detector, for a factory's `distance`.

    A step to one of a cell's 8 neighbours costs its length times the mean of the two cells' costs.
    So with a cost of 1 everywhere, distances are up to 8% longer than straight lines.

    Parameters
    ----------
    cost : array, tensor or mapping
        A positive cost for each cell, such as ``exp(c * elevation)``. Give it no free intercept,
        which could not be told from sigma.
    survey : Survey
        The survey whose detectors the paths lead to.
    space : StateSpace or mapping
        The model's state space. With a mapping by session, `cost` is one too, unless there is a
        `surface`.
    surface : StateSpace, optional
        The cells that `cost` is for, if not those of `space`: a finer or a wider state space.
        Paths stay within it, and end at the cells nearest to a centre and to a detector.
    limit : float, optional
        A distance at which nothing is detected, such as ten sigmas. Longer ones are cut to it.
        Searches stop there, which on a large surface is many times faster.

    Returns
    -------
    TensorVariable or dict
        The distances by cell and detector, or a mapping of them by session if `space` is one.
    """
    if not isinstance(space, Mapping):
        space = dict.fromkeys(survey.sessions, space)
        return least_cost(cost, survey, space, surface=surface, limit=limit)[survey.sessions[0]]
    spaces = dict(zip(survey.sessions, spaces_by_session(survey, space), strict=True))
    if surface is not None:
        surface, *_ = spaces_by_session(survey, dict.fromkeys(survey.sessions, surface))
    found, rows = {}, survey.detectors
    for one, own in _by_space("cost", cost, spaces, shared=surface is not None).items():
        used = rows[np.any([rows_of(rows, at) for at in spaces if spaces[at] is one], axis=0)]
        here = rows["detector"].drop_duplicates().isin(used["detector"]).to_numpy()
        found[one] = _least_cost(own, _places(survey), here, one, surface or one, limit)
    return {session: found[one] for session, one in spaces.items()}


def _by_space(
    name: str, given: Any, spaces: Mapping[str, StateSpace], shared: bool = False
) -> dict[StateSpace, Any]:
    """A value for each distinct state space. With several, it must be a mapping by session."""
    if not isinstance(given, Mapping) and (shared or len(set(spaces.values())) == 1):
        return dict.fromkeys(spaces.values(), given)
    values = {label(key): one for key, one in given.items()} if isinstance(given, Mapping) else {}
    if set(values) != set(spaces):
        raise ValueError(f"{name} must be a mapping with each of the sessions {listing(spaces)}.")
    found: dict[StateSpace, Any] = {}
    for session, space in spaces.items():
        if found.setdefault(space, values[session]) is not values[session]:
            raise ValueError(f"Sessions that share a state space must share their {name}.")
    return found


def _least_cost(
    cost: Any,
    places: Array,
    here: Array,
    space: StateSpace,
    surface: StateSpace,
    limit: float | None,
) -> Any:
    """`here` says which detectors are this site's."""
    grid, cost = grid_of(surface), pt.as_tensor(cost).astype("float64")
    if cost.ndim != 1 or cost.type.shape[0] not in (None, surface.n_cells):
        raise ValueError(f"cost needs one value for each of the {surface.n_cells} cells.")
    if isinstance(cost, Constant) and not (np.isfinite(cost.data) & (cost.data > 0)).all():
        raise ValueError(
            f"cost must be finite and above 0, which cell {np.argmin(cost.data > 0)} is not."
        )
    nudge = 1e-5 * grid.spacing * np.array([1, -1])  # as in a GIS, an edge is the south-east cell's
    gaps, ends = KDTree(grid.xy).query(np.vstack([places, grid_of(space).xy]) + nudge)
    if n_outside := np.sum(np.delete(gaps, np.flatnonzero(~here)) > 1.5 * grid.spacing):
        warn(f"{n_outside} detectors or cells are off the cost surface, and take its nearest cell.")
    limit = 1e9 * np.sqrt(surface.area) if limit is None else check_positive("limit", limit)
    paths = Paths(
        grid.index, float(grid.spacing), ends[None, : len(places)], ends[len(places) :, None], limit
    )
    return LeastCost(paths).apply(pt.specify_shape(cost, surface.n_cells))[0]


def _places(survey: Survey) -> Array:
    """The place of each detector, which must be the same in all sessions."""
    places = survey.detectors.drop_duplicates(["detector", "x", "y"])
    if (moved := places["detector"].duplicated()).any():
        raise ValueError(
            f"Detector {places['detector'][moved].iloc[0]!r} moves between sessions. "
            "Give each of its places a label."
        )
    return places[["x", "y"]].to_numpy(float)


def _choose_reach(spec: SurveySpec, given: float | None) -> float | None:
    """The user's reach. If there is none and there are many pairs, twice the buffer or more.

    It is never less than the furthest that any animal was seen to go.
    """
    if given is not None or np.prod(spec.pair_shape) <= FEW_PAIRS:
        return None if given is None else check_positive("reach", given)
    groups = spec.records.groupby(["t", "individual"])["j"]
    moves = [np.hypot(*np.ptp(spec.sessions[t].xy[j], axis=0)) for (t, _), j in groups]
    return float(max(8 * spec.length_scale, *moves, 0))


def picked_pairs(spec: SurveySpec, given: Any, whole: Collection[Any] = ()) -> Any:
    """Return the tensor of the pairs that matter. Those in `whole` are not looked into."""
    _places(spec.survey)
    spaces = {spec.sessions[t].label: spec.population.spaces[t] for t in spec.covered}
    (cell, j), start, picked = spec.pairs, 0, []
    for space, table in _by_space(str(spec.table), given, spaces).items():
        own = (start <= cell) & (cell < start + space.n_cells)
        table = pt.as_tensor(_checked_table(spec, table, space.n_cells))
        picked.append(_pick(table, (cell[own] - start, j[own]), whole).astype("float64"))
        start += space.n_cells
    return picked[0] if len(picked) == 1 else pt.concatenate(picked)


def fixed_pairs(spec: SurveySpec, given: Any) -> Array:
    """The same as numbers, for a simulator."""
    pairs = picked_pairs(spec, given)
    if any(isinstance(one.type, RandomGeneratorType) for one in ancestors([pairs])):
        raise ValueError(f"A simulator's {spec.table}= must be fixed, and not depend on a prior.")
    return pairs.eval(mode="FAST_COMPILE")


def _checked_table(spec: SurveySpec, given: Any, n_cells: int) -> Any:
    """Return an array or a tensor that has the right shape."""
    name, shape = spec.table, (n_cells, spec.survey.n_detectors)
    if hasattr(getattr(given, "type", None), "dims"):
        given = given.values
    if not isinstance(given, Variable):
        given = np.asarray(given, float)
    found = given.shape if isinstance(given, np.ndarray) else given.type.shape
    if None in found:
        found = tuple(given.shape.eval(mode="FAST_COMPILE").tolist())
    if found != shape:
        raise ValueError(
            f"{name} is by cell and detector, so its shape must be {shape}, not {found}."
        )
    for cell, j in (
        np.argwhere(~(np.isfinite(given) & (given >= 0))) if isinstance(given, np.ndarray) else ()
    ):
        raise ValueError(
            f"{name} must be finite and 0 or more, but is {given[cell, j]} "
            f"at cell {cell}, detector {spec.columns[j]!r}."
        )
    return given


def add_pairs(scope: Scope, given: Any) -> None:
    """Keep the pairs that matter as a parameter, and record how a saved fit can compute it."""
    scope.update(reach=_choose_reach(scope.spec, scope.spec.reach))
    model, spec = scope.model.root, scope.spec
    named = {*model.basic_RVs, *model.data_vars}
    pairs = picked_pairs(spec, given, named)
    inputs = [one for one in ancestors([pairs], blockers=named) if one in named]
    examples = {
        one: np.ones([int(n) for n in (one.shape.eval(mode="FAST_COMPILE") if one.ndim else ())])
        for one in inputs
    }
    try:
        (translator := Translator(examples)).translate(pairs)
        scope.naming.programs["pairs"] = translator.program.to_json()
    except UntranslatableError as error:
        warn(
            f"{spec.table}= uses {error}, which a fit cannot record. It will sample and have a "
            "summary, but no maps, predictive checks or checks of the buffer."
        )
    scope.keep("pairs", "pairs", pairs, ("pair",))
    scope.naming.working.append("pairs")


def _pick(tensor: Any, index: tuple[Array, ...], whole: Collection[Any]) -> Any:
    """``tensor[index]`` on its first axes, with the indexing done as early as can be."""
    index = tuple(
        np.zeros(1, int) if n == 1 else at for n, at in zip(tensor.type.shape, index, strict=False)
    )
    op = None if tensor.owner is None or tensor in whole else tensor.owner.op
    inputs = tensor.owner.inputs if op else []
    if isinstance(tensor, Constant):
        return pt.constant(tensor.data[index])
    if isinstance(op, LeastCost):
        return op.among(index).apply(inputs[1])[0]
    if isinstance(op, Elemwise) and len(tensor.owner.outputs) == 1:
        return op(*(_pick(one, index, whole) for one in inputs))
    if isinstance(op, Sum) and op.axis and min(op.axis) >= len(index):
        return _pick(inputs[0], index, whole).sum(tuple(axis - len(index) + 1 for axis in op.axis))
    if isinstance(op, DimShuffle) and isinstance(inputs[0], Constant):
        return _pick(pt.constant(tensor.eval(mode="FAST_COMPILE")), index, whole)
    return tensor[index]
