"""An acoustic survey, as the arrays that both methods' kernels read.

Throughout, `f` is a fragment, `m` a microphone counted within its session, `c` a cue that has two
or more arrival times, and `d` one of those times.
"""

from pymc_scr._numba.structs import Floats, Ints, IntTable, Struct
from pymc_scr.observation.calls.measures import Measures


class Cues(Struct):
    """What the microphones recorded of each of the population's fragments, which may be nothing."""

    calling: bool  # whether the population is of callers, and not of single cues
    measures: Measures
    sound_speed: float
    duration: Floats  # by session
    cue_rate: IntTable  # session × group: the parameter's position, as is the next
    sigma_toa: IntTable
    n_cues: Floats  # by fragment
    weight_start: Ints  # by fragment: the first of its weights, by which the next three go
    weight_microphone: Ints
    weight_feature: Ints
    weight: Floats
    timed_start: Ints  # by fragment: its first `c`
    time_start: Ints  # by `c`: its first `d`, by which the next two go
    time_microphone: Ints
    toa: Floats  # from the cue's first arrival
