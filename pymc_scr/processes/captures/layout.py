"""A survey of captures as its kernels see it. Throughout, `d` is a detection and `r` a sum."""

from pymc_scr.kernels.state import Process
from pymc_scr.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct
from pymc_scr.processes.captures.fewer import Fewer
from pymc_scr.processes.detectors.row import Row

NO_RESPONSE, LOCAL, GLOBAL = range(3)  # behavioural responses
LINEAR, EXCESS = range(2)  # what a term takes of its sum: the sum itself, or `log_excess`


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
    labelled: Ints  # by fragment, as are the next two
    n_after: Floats
    term_start: Ints
    term_sum: Ints
    term_link: Ints
    term_weight: Floats
    sums: Sums
    response: IntTable  # session × group


class Coupling(Struct):
    """What ties an animal's detections together: overdispersion, or a latent first capture."""

    dispersed: bool  # counts are negative binomial
    alpha: IntTable  # session × group
    level_start: Ints  # each unit's distinct efforts, and on how many occasions each holds
    level_effort: Floats
    level_count: Floats
    latent_response: int
    visit_start: Ints  # each unit's occasions
    visit_occasion: Ints
    visit_effort: Floats


class Captures(Process):
    """The survey in a latent population, with one chain's working memory."""

    row: Row
    histories: Histories
    coupling: Coupling
    first_capture: Ints  # scratch, by detector
    fewer: Fewer
    pair: Floats  # scratch
    thinned: bool
    theta: IntTable  # group × unit
    unidentified: FloatTable  # 1 - theta
    first_pool: Ints  # by unit: the first pool at or after it
    pool_unit: Ints  # by pool, of all processes
    faintest: float = 0.0  # how far below its intercept a pooled detection's log hazard lies
