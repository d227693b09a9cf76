"""The living animals, who owns which fragment, and the working memory that goes with them."""

import numpy as np

from pymc_scr.kernels.hazard import Parameters, new_parameters
from pymc_scr.kernels.jit import inline, kernel
from pymc_scr.kernels.layout import Design, Pools, Region
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct


class Animals(Struct):
    """Each session's living animals are consecutive from ``g * stride``, the named ones first.

    An animal's fragments are a linked list. Past the living there is room for proposals.
    """

    capacity: int  # M
    stride: int
    augmented: bool  # N is binomial, not Poisson
    n: Ints  # by session, as are the next two
    n_named: Ints
    n_chosen: Ints  # named animals that were picked before the survey, not revealed by it
    x: Floats
    y: Floats
    classes: IntTable  # animal × mark
    head: Ints  # by animal: its first fragment, or -1
    owner: Ints  # by fragment
    next: Ints


class Row(Struct):
    """One animal's hazards, valid for the units from `low` up to `high`."""

    group: int = 0
    low: int = 0
    high: int = 0
    total: float = 0.0  # the sum of effort × hazard
    r2: Floats
    log_h: Floats
    h: Floats
    slope: Floats  # of the log likelihood, by log hazard
    by_sigma: Floats
    log_odds: Floats  # of hearing a cue
    delay: Floats  # of a cue's sound
    first_capture: Ints  # by detector, under a latent response


class Totals(Struct):
    """Each pool's rate summed over animals, and a proposed change to it."""

    active: bool = False  # the pools' owners are summed out at present
    low: int = 0  # `change` is zero outside these pools
    high: int = 0
    rate: Floats
    change: Floats
    offset: Floats  # cues' rates are kept relative to exp(offset)
    scratch: FloatTable  # 3 × pool
    fits: Floats  # by pattern: 1 if the animal at hand may own it
    expected: float = 0.0  # detections from all animals, before `boost`; goes stale unless active
    expected_change: float = 0.0


class State(Struct):
    """All that the likelihood of a population reads and writes."""

    design: Design
    region: Region
    pools: Pools
    parameters: Parameters
    animals: Animals
    row: Row
    totals: Totals
    boost: float = 1.0  # a factor on every rate that is not yet in the parameters
    differentiate: bool = False
    order: Ints  # scratch, by animal


def new_state(
    design: Design,
    region: Region,
    pools: Pools,
    n_parameters: int,
    capacity: int,
    augmented: bool,
    n_named: Ints,
    n_chosen: Ints,
) -> State:
    """Return working memory for an empty population."""
    stride, n_units, n_pools = 2 * capacity + 3, len(design.units.x), len(pools.count)
    size, n_fragments = design.n_sessions * stride, len(design.fragments.x)
    animals = Animals(
        capacity=capacity,
        stride=stride,
        augmented=augmented,
        n=np.zeros_like(n_named),
        n_named=n_named,
        n_chosen=n_chosen,
        x=np.zeros(size),
        y=np.zeros(size),
        classes=np.zeros((size, len(design.levels)), int),
        head=np.full(size, -1),
        owner=np.full(n_fragments, -1),
        next=np.full(n_fragments, -1),
    )
    by_unit = ("r2", "log_h", "h", "slope", "by_sigma", "log_odds", "delay")
    row = Row(
        **{name: np.zeros(n_units) for name in by_unit},  # type: ignore[arg-type]
        first_capture=np.zeros(design.units.detector.max() + 1, int),
    )
    totals = Totals(
        rate=np.zeros(n_pools),
        change=np.zeros(n_pools),
        offset=np.zeros(n_pools),
        scratch=np.zeros((3, n_pools + -n_pools % 8)),
        fits=np.zeros(len(design.fragments.marks)),
    )
    return State(
        design=design,
        region=region,
        pools=pools,
        parameters=new_parameters(design, n_parameters),
        animals=animals,
        row=row,
        totals=totals,
        order=np.zeros(capacity, int),
    )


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
