"""A survey of captures as its kernels see it. Throughout, `d` is a detection and `r` a sum."""

from pymc_scr._numba.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.observation.detectors.at_centre import CentreHazards
from pymc_scr.observation.detectors.truncation import Truncation
from pymc_scr.observation.interface import CentreProcess

NO_RESPONSE, LOCAL, GLOBAL = range(3)  # behavioural responses
# What a term takes of its sum x: x, `log_excess`, log(1 + x / alpha), or alpha times that.
LINEAR, EXCESS, DAMPED, ZERO = range(4)


class Sums(Struct):
    """Weighted sums of hazards: the sum over entries of (naive + response × after) × hazard."""

    start: Ints
    unit: Ints
    naive: Floats
    after: Floats


class Histories(Struct):
    """What this survey recorded of each of the population's fragments, which may be nothing.

    Owning a fragment multiplies an animal's likelihood by its detections' hazards, by the
    response for each of `n_after`, and by exp(weight × link(sum)) for each of its terms.
    """

    start: Ints  # by fragment, of the detections
    unit: Ints
    count: Floats
    effort: Floats
    occasion: Ints
    labelled: Ints  # by fragment, as are the next four
    n_after: Floats
    last: Ints  # the occasion of its death, or any later one
    rising_start: Ints
    rising: Floats  # each i for a further factor of 1 + i / alpha
    term_start: Ints
    term_sum: Ints
    term_link: Ints
    term_weight: Floats
    sums: Sums
    response: IntTable  # session × group, as is the next
    alpha: IntTable


class Coupling(Struct):
    """What ties an animal's detections together: overdispersion, or a latent first capture."""

    dispersed: bool  # counts are negative binomial
    binary: bool
    level_start: Ints  # each unit's distinct efforts, and on how many occasions each holds
    level_effort: Floats
    level_count: Floats
    latent_response: int
    visit_start: Ints  # each unit's occasions
    visit_occasion: Ints
    visit_effort: Floats
    sides: Floats  # by unit: how many captures of that hazard a visit can give


class Cells(Struct):
    """What matters of the detector and occasion of unidentified detections."""

    odd: bool  # a pool's rate is not simply the hazard
    pool_effort: Floats  # by pool, of all processes, as is the next
    crowd: Floats  # scratch: the animal's other detections in its cell
    rival_start: Ints  # by fragment: a pool for each of its detections in that pool's cell
    rival: Ints
    # A presence is the first arrival, and the occasion ends there, after a share of its effort.
    present_start: Ints  # by unit
    present_effort: Floats
    arrival: Ints


class Captures(CentreProcess):
    """The survey in a latent population, with one chain's working memory."""

    row: CentreHazards
    histories: Histories
    coupling: Coupling
    cells: Cells
    first_capture: Ints  # scratch, by detector
    truncation: Truncation
    pair: Floats  # scratch
    thinned: bool
    theta: IntTable  # group × unit
    unidentified: FloatTable  # 1 - theta
    log_theta: FloatTable  # two rows for each group: the logs of 1 - theta and of theta
    first_pool: Ints  # by unit: the first pool at or after it
    pool_unit: Ints  # by pool, of all processes
    faintest: float = 0.0  # how far below its intercept a pooled detection's log hazard lies
