"""An acoustic survey as both methods' kernels see it. `c` is a cue, and `d` one of its times."""

from pymc_scr._numba.structs import Floats, Ints, IntTable, Struct
from pymc_scr.observation.calls.measures import Measures


class Cues(Struct):
    calling: bool  # the population is of callers, not of single cues
    measures: Measures
    sound_speed: float
    duration: Floats  # by session
    cue_rate: IntTable  # session × group, as is the next
    sigma_toa: IntTable
    n_cues: Floats  # by fragment, as are the next two
    weight_start: Ints
    timed_start: Ints  # of its cues with two or more times
    weight_unit: Ints  # counted within its session
    weight_feature: Ints
    weight: Floats
    time_start: Ints  # by such a cue
    time_unit: Ints
    toa: Floats  # from the cue's first arrival
