"""A survey of captures, as the arrays that its kernels read.

Throughout, `f` is a fragment, `d` a detection, `u` a unit, and `r` one of the `Sums`. An array
named ``start`` or ``..._start`` says where each item's entries begin in the arrays that follow it.
"""

from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.observation.common.at_centre import CentreHazards
from pymc_scr.observation.common.truncation import Truncation
from pymc_scr.observation.interface import CentreProcess

NO_RESPONSE, LOCAL, GLOBAL = range(3)  # These are the kinds of behavioural response.
NEVER = 1 << 40  # This occasion comes after all others.


class Sums(Struct):
    """Weighted sums of hazards: the sum over entries of (naive + response × after) × hazard."""

    start: Ints
    unit: Ints
    naive: Floats  # the weight that a behavioural response leaves alone
    after: Floats  # the weight that it multiplies


class Histories(Struct):
    """What this survey recorded of each of the population's fragments, which may be nothing.

    Owning a fragment multiplies an animal's likelihood by its detections' hazards, by the
    response for each of `n_after`, and by exp(weight × link(sum)) for each of its terms.
    """

    start: Ints  # by fragment. The next four are by detection
    unit: Ints
    count: Floats
    effort: Floats
    occasion: Ints
    labelled: Ints  # by fragment, as are the next three
    n_after: Floats  # the detections to which the behavioural response applies
    last: Ints  # the occasion of its death, or `NEVER`
    rising_start: Ints
    rising: Floats  # each i for which a negative binomial count has the factor 1 + i / alpha
    term_start: Ints  # by fragment. The next three are by term
    term_sum: Ints
    term_link: Ints
    term_weight: Floats
    sums: Sums
    response: IntTable  # session × group: the parameter's position, as is the next
    alpha: IntTable


class Coupling(Struct):
    """What ties an animal's fragments together: overdispersion, or a latent first capture."""

    dispersed: bool  # whether counts are negative binomial
    binary: bool
    level_start: Ints  # by unit. A level is one of its distinct efforts
    level_effort: Floats
    level_count: Floats  # the number of occasions with that effort
    latent_response: int  # the kind of response, if first captures must be found by the kernels
    visit_start: Ints  # by unit. A visit is one of the occasions on which it has effort
    visit_occasion: Ints
    visit_effort: Floats
    sides: Floats  # by unit: how many captures a visit can give, which is 2 for single flanks


class Cells(Struct):
    """What matters of the cell, a detector on an occasion, of each unidentified detection."""

    non_poisson: bool  # whether a pool's rate depends on its owner's other detections in its cell
    pool_effort: Floats  # by pool of all processes, as is the next
    n_owned: Floats  # scratch: the focal animal's other detections in the pool's cell
    shared_start: Ints  # by fragment
    shared_pool: Ints  # for each of its detections that shares a cell with a pool: that pool
    # A presence is the first arrival, and the occasion ends there, after a share of its effort.
    present_start: Ints  # by unit. The next two are by presence
    present_effort: Floats
    arrival: Ints  # the position of the parameter that is that share


class Captures(CentreProcess):
    """The survey in a latent population, with one chain's working memory."""

    hazards: CentreHazards
    histories: Histories
    coupling: Coupling
    cells: Cells
    first_capture: Ints  # scratch, by detector: the occasion of the focal animal's first capture
    truncation: Truncation
    thinned: bool  # whether a detection is identified only with the chance theta
    theta: IntTable  # group × unit, as is the next
    unidentified: FloatTable  # 1 - theta
    log_theta: FloatTable  # two rows for each group: the logs of 1 - theta and of theta
    first_pool: Ints  # by unit: the first pool at or after it
    pool_unit: Ints  # by pool of all processes
    faintest: float = 0.0  # how far below its intercept a pooled detection's log hazard lies
