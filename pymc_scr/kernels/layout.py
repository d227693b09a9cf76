"""A survey as the kernels see it. `pymc_scr.encoding` fills these in; nothing changes them.

All parameters lie in one vector, `values`, and the fields named after a parameter hold positions
in it. Position 0 holds 1.0 and stands in for a parameter that a model lacks. A field `start`
divides rows among owners: owner i has rows ``start[i]`` to ``start[i + 1]``. A *group* is a
combination of the marks that detection depends on.
"""

from pymc_scr.kernels.structs import Floats, FloatTable, Ints, IntTable, Struct

HALF_NORMAL, EXPONENTIAL, HAZARD_RATE = range(3)  # shapes of detection function
NO_RESPONSE, LOCAL, GLOBAL = range(3)  # behavioural responses
LINEAR, EXCESS = range(2)  # what a term takes of its sum: the sum itself, or `log_excess`


class Units(Struct):
    """The places with a hazard of their own.

    A unit is a detector; it is split by occasion if a parameter varies by occasion, and into
    single-flank and both-flank captures. A session's units are sorted along its longer axis, so
    that those within reach of an animal are a slice.
    """

    start: Ints  # by session
    along_y: bool
    x: Floats
    y: Floats
    detector: Ints
    effort: Floats  # over all the unit's occasions
    intercept: IntTable  # group × unit
    sigma: IntTable
    theta: IntTable
    level_start: Ints  # each unit's distinct efforts, and on how many occasions each holds
    level_effort: Floats
    level_count: Floats
    visit_start: Ints  # each unit's occasions, listed only for a latent response
    visit_occasion: Ints
    visit_effort: Floats


class Sums(Struct):
    """Weighted sums of hazards: the sum over entries of (naive + response × after) × hazard."""

    start: Ints
    unit: Ints
    naive: Floats
    after: Floats


class Fragments(Struct):
    """Sets of detections known to come from one animal: a whole history, a flank, a cue.

    Owning a fragment multiplies an animal's likelihood by its detections' hazards, by the
    response for each of `n_after`, and by exp(weight × link(sum)) for each of its terms.
    """

    start: Ints  # by session
    anchor: Ints  # the named animal that must own it, or -1
    pattern: Ints  # its row of `marks` and `allowed`
    side: Ints  # an animal owns at most one fragment with each bit
    x: Floats  # the mean place of its detections
    y: Floats
    size: Floats  # their number
    n_after: Floats
    detection_start: Ints
    unit: Ints
    count: Floats
    effort: Floats
    occasion: Ints
    toa: Floats  # from the cue's first arrival; NaN if not timed
    term_start: Ints
    term_sum: Ints
    term_link: Ints
    term_weight: Floats
    apart_start: Ints
    apart: Ints  # fragments that cannot share its owner
    marks: IntTable  # pattern × mark: the level seen, or -1
    allowed: IntTable  # pattern × named animal; the last column is for all other animals
    log_constant: float


class Pools(Struct):
    """Interchangeable fragments that any suitable animal may own, regardless of what else it owns.

    Their owners can be summed out: a pool contributes (sum of all animals' rates) ** count.
    """

    start: Ints  # by session
    from_unit: Ints  # the first pool at or after each unit
    first: Ints  # a pool's fragments are consecutive, from this one
    count: Floats
    unit: Ints
    pattern: Ints
    heard: FloatTable  # unit × its session's pools, if they are cues: 1 or 0
    timed: FloatTable
    toa: FloatTable  # 0 where not timed
    n_timed: Floats  # by pool, and at least 1


class Region(Struct):
    """The state space of each session."""

    uniform: bool  # density is constant within a session
    area: Floats  # by session, as are the next six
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


class Design(Struct):
    """What every likelihood needs to know of a survey."""

    n_sessions: int
    curve: int
    probability: bool  # the curve gives a probability, not a hazard
    acoustic: bool
    calling: bool  # the population is of callers, not of single cues
    thinned: bool
    dispersed: bool  # counts are negative binomial
    latent_response: int
    sound_speed: float
    duration: Floats
    units: Units
    sums: Sums
    fragments: Fragments
    shape: IntTable  # session × group, as are the next four
    alpha: IntTable
    response: IntTable
    cue_rate: IntTable
    sigma_toa: IntTable
    levels: Ints  # by mark
    stride: Ints  # a group is the sum over marks of stride × level
    proportions: IntTable  # session × mark: the position of the first level's
    at_most_one: Ints  # positions of the parameters that are probabilities
