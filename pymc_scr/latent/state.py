"""The living animals, who owns which fragment, and the working memory that goes with them."""

from pymc_scr._numba.jit import inline, kernel
from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.identity.structs import Classes, FragmentTable
from pymc_scr.observation.interface import CentreProcess, FocalAnimal, Pools, Scales, Totals
from pymc_scr.observation.parameters import Parameters


class Animals(Struct):
    """The living animals. Those of stratum g are consecutive from ``g * stride``, named ones first.

    The places after a stratum's living animals are used for proposals. Each animal's fragments form
    a linked list, which starts at `head`, continues through `next` and ends with -1.
    """

    capacity: int  # M, the most animals that a stratum can have.
    stride: int
    binomial: bool  # Whether N is binomial, with psi, rather than Poisson.
    n: Ints  # By stratum, as is the next.
    n_named: Ints
    n_chosen: IntTable  # Stratum × sample: the named animals that were picked at random.
    n_passed_over: IntTable  # The named animals that each such sample could not have picked.
    auxiliary: float = 0.0  # While above 0, it stands for those samples; see `redraw_undetected`.
    x: Floats
    y: Floats
    classes: IntTable  # Animal × mark.
    head: Ints  # By animal.
    owner: Ints  # By fragment, as is the next.
    next: Ints


class Region(Struct):
    """The state space of each stratum, as the cells of a lattice and the outline that cuts them."""

    uniform: bool  # Whether density is constant within each stratum.

    # These are by stratum. Each `start` says where its part of a longer array begins.
    area: Floats
    left: Floats
    bottom: Floats
    spacing: Floats
    columns: Ints
    lookup_start: Ints
    row_start: Ints
    cell_start: Ints

    # These are by cell.
    cell_left: Floats
    cell_bottom: Floats
    cell_area: Floats
    clipped: Ints  # 1 if the outline cuts it.
    density: Ints  # The position among the parameters of its density, or of psi.

    lookup: Ints  # The cell at each place of the lattice, or -1.
    edges: FloatTable  # The outline's segments that cross each row of the lattice: x, y, x, y.
    edge_start: Ints  # By row.


class State(Struct):
    """All that the log density of a population reads and writes."""

    n_strata: int
    session: Ints  # By stratum: the session in which its animals live.
    region: Region
    classes: Classes
    fragments: FragmentTable
    pools: Pools
    parameters: Parameters
    animals: Animals
    totals: Totals
    processes: list[CentreProcess]
    focal: FocalAnimal  # The animal that the processes are being asked about.
    by_cell: bool  # Whether any process needs that animal's cell.
    # By process, this is the sum of all animals' `n_expected`. `pooling.adopt_totals` sets it, and
    # the moves keep it up to date only while the pools' owners are summed out.
    expected: Floats
    expected_change: Floats
    log_constant: float
    scales: Scales
    spread: Floats  # By stratum, as is the next: the `scales` of its session.
    finest: Floats
    order: Ints  # Working memory, by slot.


@inline
def living(animals: Animals, g: int) -> range:
    """Return the places of a stratum's living animals."""
    return range(g * animals.stride, g * animals.stride + animals.n[g])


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


@kernel
def discard(state: State) -> None:
    """Forget the proposed change to the pools' totals and to the expected numbers of records."""
    totals = state.totals
    change = totals.change[totals.low : totals.high]
    for i in range(len(change)):
        change[i] = 0.0
    totals.low = totals.high = 0
    for at in range(len(state.processes)):
        state.expected_change[at] = 0.0
