"""What the population and an observation process say to each other in compiled code.

A process answers one question: what is the log likelihood of its records in a session, given an
animal's centre and class? It sees neither the other animals nor the population's prior. The latent
method asks about one `FocalAnimal` at a time, and the marginal method about a `Tile` of centres.

A process is a struct whose first fields are the addresses of its hooks. Derivatives are by the
logarithm of each parameter, and are added to `Parameters.gradient`.
"""

from pymc_scr._numba.jit import inline
from pymc_scr._numba.structs import Floats, Ints, Struct
from pymc_scr.observation.parameters import Parameters

TILE = 64  # the nodes in a tile
FAINT = 20.0  # the marginal method leaves out what is under exp(-20) of a detection or an integral
NOBODY = -1  # in place of a history: an animal that no process recorded


class Scales(Struct):
    """Lengths by session, which each process widens or narrows to suit its parameters."""

    spread: Floats  # about how far, on each axis, records lie from their animal
    finest: Floats  # the shortest distance that any record can tell
    reach: Floats  # the distance past which no process records an animal


class Pools(Struct):
    """Groups of interchangeable fragments, whose owners can be summed out.

    A pool then brings the factor (the sum of all animals' rates) ** count. The pools of one
    process are consecutive.
    """

    first: Ints  # a pool's fragments are consecutive, from this one
    count: Floats
    pattern: Ints
    of_fragment: Ints  # by fragment: its pool, or -1


class Totals(Struct):
    """Each pool's rate summed over the animals, and a proposed change to that sum."""

    active: bool = False  # whether the pools' owners are summed out at present
    low: int = 0  # `change` is zero outside the pools from `low` up to `high`
    high: int = 0
    rate: Floats
    change: Floats
    fits: Floats  # by pooled pattern: the factor on the focal animal's rates in `change`


class FocalAnimal(Struct):
    """The animal that the latent method is asking about, in one session."""

    parameters: Parameters
    differentiate: bool = False  # whether the gradient is wanted too
    session: int = 0
    x: float = 0.0
    y: float = 0.0
    cell: int = 0  # of the session's state space, if any process is `by_cell`
    group: int = 0
    n_fragments: int = 0
    fragments: Ints  # it owns the first `n_fragments` of these
    pools: Pools
    totals: Totals


class CentreProcess(Struct):
    """A process as the latent method sees it. A subclass adds its data and working memory.

    ``prepare(process, parameters, scales)``
        Reads new values of the parameters, and returns 0 if they are not valid.
    ``log_likelihood(process, animal)``
        Returns the log chance that the animal made just the records of the fragments that it owns.
        While the pools are active, it also adds the animal's rates to theirs; see `touch_pools`.
    ``before_pooling(process, animal)``
        Is optional. It sees each owner before the owners are summed out, and may refuse with 0.
    """

    prepare: int
    log_likelihood: int
    before_pooling: int = 0
    can_pool: bool = True  # `prepare` clears this if a float could not hold its pools' totals
    n_expected: float = 0.0  # `log_likelihood` sets this: the records expected of the animal
    rate_factor: float = 1.0  # multiplies all of its rates, and is not yet in the parameters


class Tile(Struct):
    """The neighbouring centres, all of one group, that the marginal method is asking about."""

    parameters: Parameters
    session: int = 0
    group: int = 0
    rank: int = 0  # its place among the tiles and groups of one pass
    key: int = 0  # for caching: it changes when the tile, the group or any parameter does
    bounds: Floats  # left, bottom, right and top
    width: int = TILE  # a constant would have LLVM unroll the loops rather than vectorise them
    x: Floats  # by node, as are the rest
    y: Floats
    cell: Ints  # of the session's state space
    exposure: Floats  # minus the log chance of no detection
    by_exposure: Floats  # the derivative of the whole log likelihood by that
    scratch: Floats  # a history's log likelihood in `add`, and its weights in `differentiate`


class TileProcess(Struct):
    """A process as the marginal method sees it. A subclass adds its data and working memory.

    ``prepare(process, parameters, scales)``
        Reads new values of the parameters, and returns 0 if they are not valid.
    ``open_tile(process, tile)``
        Is optional. It adds to the tile's `exposure`.
    ``add(process, tile, history)``
        Adds to `scratch` the log of the history's likelihood over the chance of no detection.
    ``differentiate(process, tile, history)``
        Adds the derivatives of that, weighted by `scratch`. It may be called without `add`.
    ``close_tile(process, tile)``
        Is optional. It adds the derivatives of its exposure, weighted by `by_exposure`.
    """

    prepare: int
    open_tile: int = 0
    add: int
    differentiate: int
    close_tile: int = 0


@inline
def touch_pools(totals: Totals, low: int, high: int) -> None:
    """Note that a process is adding the focal animal's rates to a range of `totals.change`.

    It must multiply each rate by the entry of `totals.fits` for the pool's pattern.
    """
    untouched = totals.low == totals.high
    totals.low = low if untouched else min(low, totals.low)
    totals.high = high if untouched else max(high, totals.high)


@inline
def squared_gap(box: Floats, left: float, bottom: float, right: float, top: float) -> float:
    """The squared distance between two boxes."""
    dx, dy = max(0.0, box[0] - right, left - box[2]), max(0.0, box[1] - top, bottom - box[3])
    return dx * dx + dy * dy
