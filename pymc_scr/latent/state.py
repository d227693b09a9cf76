"""The living animals, who owns which fragment, and the working memory that goes with them."""

from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.identity.tables import Classes, FragmentTable
from pymc_scr.observation.interface import CentreProcess, FocalAnimal, Pools, Scales, Totals
from pymc_scr.observation.parameters import Parameters


class Animals(Struct):
    """Each stratum's living animals are consecutive from ``g * stride``, the named ones first.

    An animal's fragments are a linked list. Past the living there is room for proposals.
    """

    capacity: int  # M
    stride: int
    augmented: bool  # N is binomial, not Poisson
    n: Ints  # by stratum, as is the next
    n_named: Ints
    n_chosen: IntTable  # stratum × sample: named animals that were picked at random, not revealed
    n_passed_over: IntTable  # and the named animals that each sample could not have picked
    x: Floats
    y: Floats
    classes: IntTable  # animal × mark
    head: Ints  # by animal: its first fragment, or -1
    owner: Ints  # by fragment
    next: Ints


class Region(Struct):
    """The state space of each stratum."""

    uniform: bool  # density is constant within a stratum
    area: Floats  # by stratum, as are the next six
    left: Floats
    bottom: Floats
    spacing: Floats
    columns: Ints
    lookup_start: Ints
    row_start: Ints
    cell_start: Ints
    lookup: Ints  # the cell at each place of the lattice, or -1
    cell_left: Floats
    cell_bottom: Floats
    cell_area: Floats
    clipped: Ints
    density: Ints  # by cell; of psi in the augmented form
    edge_start: Ints  # by row of the lattice
    edges: FloatTable  # the outline's segments that cross it: x, y, x, y


class State(Struct):
    """All that the likelihood of a population reads and writes."""

    n_strata: int
    session: Ints  # by stratum: the session in which its animals live
    region: Region
    classes: Classes
    fragments: FragmentTable
    pools: Pools
    parameters: Parameters
    animals: Animals
    totals: Totals
    processes: list[CentreProcess]
    focal: FocalAnimal  # what the processes are asked about
    by_cell: bool  # whether any of them needs its cell
    expected: Floats  # by process: all animals' `n_expected`; stale unless the pools are active
    expected_change: Floats
    log_constant: float
    scales: Scales
    spread: Floats  # by stratum, as is the next: from `scales`
    finest: Floats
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
    """Remove an animal that owns nothing. The stratum's last takes its place."""
    animals.n[g] -= 1
    last = g * animals.stride + animals.n[g]
    copy_traits(animals, last, k)
    animals.head[k] = f = animals.head[last]
    animals.head[last] = -1
    while f >= 0:
        animals.owner[f] = k
        f = animals.next[f]
