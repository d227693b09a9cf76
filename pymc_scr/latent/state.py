"""The living animals, who owns which fragment, and the working memory that goes with them."""

from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, Ints, IntTable, Struct
from pymc_scr.identity.tables import Classes, FragmentTable, Pools, Region
from pymc_scr.observation.parameters import Parameters


class Animals(Struct):
    """Each session's living animals are consecutive from ``g * stride``, the named ones first.

    An animal's fragments are a linked list. Past the living there is room for proposals.
    """

    capacity: int  # M
    stride: int
    augmented: bool  # N is binomial, not Poisson
    n: Ints  # by session, as is the next
    n_named: Ints
    n_chosen: IntTable  # session × sample: named animals that were picked at random, not revealed
    n_passed_over: IntTable  # and the named animals that each sample could not have picked
    x: Floats
    y: Floats
    classes: IntTable  # animal × mark
    head: Ints  # by animal: its first fragment, or -1
    owner: Ints  # by fragment
    next: Ints


class Totals(Struct):
    """Each pool's rate summed over animals, and a proposed change to it."""

    active: bool = False  # the pools' owners are summed out at present
    low: int = 0  # `change` is zero outside these pools
    high: int = 0
    rate: Floats
    change: Floats
    fits: Floats  # by pooled pattern: the sign of the change, times its chance for this animal


class Process(Struct):
    """One way of observing animals, as the population sees it. A subclass adds its own data.

    The first three fields are the addresses of hooks, which take the process and the `State`.
    """

    prepare: int  # read the parameters, and adjust `spread` and `finest`; 0 if they are not valid
    weigh: int  # (g, k, sign): the animal's log factor, with its slopes or its rates in the pools
    release: int  # (g, k): its pooled fragments are about to be summed out; 0 if they cannot be
    boost: float = 1.0  # a factor on all of its rates that is not yet in the parameters
    expected: float = 0.0  # its records from all animals, before `boost`; stale unless pooling
    expected_change: float = 0.0


class State(Struct):
    """All that the likelihood of a population reads and writes."""

    n_sessions: int
    region: Region
    classes: Classes
    fragments: FragmentTable
    pools: Pools
    parameters: Parameters
    animals: Animals
    totals: Totals
    processes: list[Process]
    log_constant: float
    spread: Floats  # by session: about how far, on each axis, records lie from their animal
    finest: Floats  # and the shortest distance that any record can tell
    group: int = 0  # of the animal at hand
    differentiate: bool = False
    order: Ints  # scratch, by animal


@inline
def link(animals: Animals, f: int, k: int) -> None:
    """Give an ownerless fragment to an animal."""
    animals.owner[f] = k
    animals.next[f] = animals.head[k]
    animals.head[k] = f


@kernel
def transfer(animals: Animals, f: int, k: int) -> None:
    """Take a fragment from its owner, and give it to animal `k`."""
    before = animals.head[animals.owner[f]]
    if before == f:
        animals.head[animals.owner[f]] = animals.next[f]
    else:
        while animals.next[before] != f:
            before = animals.next[before]
        animals.next[before] = animals.next[f]
    link(animals, f, k)


@kernel
def copy_traits(animals: Animals, source: int, target: int) -> None:
    """Copy a centre and classes."""
    animals.x[target], animals.y[target] = animals.x[source], animals.y[source]
    for mark in range(animals.classes.shape[1]):
        animals.classes[target, mark] = animals.classes[source, mark]


@kernel
def remove(animals: Animals, g: int, k: int) -> None:
    """Remove an animal that owns nothing. The session's last takes its place."""
    animals.n[g] -= 1
    last = g * animals.stride + animals.n[g]
    copy_traits(animals, last, k)
    animals.head[k] = f = animals.head[last]
    animals.head[last] = -1
    while f >= 0:
        animals.owner[f] = k
        f = animals.next[f]
