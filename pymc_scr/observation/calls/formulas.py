"""The formulas for the number of cues and for their arrival times, which both methods call.

A caller makes a Poisson number of cues. A cue is *kept* if enough microphones hear it, and is
otherwise *unkept*. measures.py has the likelihood of all that is measured except the times.

An arrival time less the travel time is an estimate of the time of emission, with a normal error.
When the true time is integrated out, what remains of a cue with n times is the sum of squares of
those estimates about their mean, with n - 1 degrees of freedom.
"""

from pymc_scr._numba import maths
from pymc_scr._numba.jit import inline, kernel
from pymc_scr.observation.calls.layout import Cues
from pymc_scr.observation.common.truncation import Truncation, differentiate_chance
from pymc_scr.observation.focal import Focal, value_of


@inline
def cues_made(cues: Cues, focal: Focal) -> float:
    """Return the number of cues that a caller is expected to make in the session."""
    return value_of(focal, cues.cue_rate) * cues.duration[focal.session]


@inline
def cues_kept(made: float, log_unkept: float) -> tuple[float, float]:
    """Return how many of them are expected to be kept, and its derivative by `log_unkept`.

    That number is also minus the log chance that none is, and its own derivative by log cue rate.
    """
    kept = made * maths.chance(-log_unkept)
    return kept, kept - made


@kernel
def differentiate_unkept(truncation: Truncation, t: int) -> None:
    """Set `by_x` from `by_log_chance`, the derivative by the log chance that a cue is unkept.

    If one microphone is enough, that log chance is minus the sum of the hazards.
    """
    trials, by_log_chance = truncation.trials, truncation.by_log_chance
    for m in range(trials.start[t + 1] - trials.start[t]):
        by_x = truncation.by_x[m]
        for i in range(len(by_x)):
            by_x[i] = -by_log_chance[i] if trials.least == 1 else 0.0
    if trials.least > 1:
        differentiate_chance(truncation, t)


@inline
def about_mean(squares: float, total: float, n: float) -> float:
    """Return a sum of squares about the mean, from the sums of n values and of their squares."""
    return squares - total * total / n


@inline
def degrees_of_freedom(cues: Cues, f: int) -> int:
    """Return the degrees of freedom of a fragment's arrival times, or 0 if it has none to use."""
    first, last = cues.timed_start[f], cues.timed_start[f + 1]
    return cues.time_start[last] - cues.time_start[first] - (last - first)


@inline
def log_arrivals(squares: float, freedom: float, sigma: float) -> tuple[float, float]:
    """Return the log density of arrival times, less a constant, and its derivative by log sigma."""
    scaled = squares / (sigma * sigma)
    return -freedom * maths.log(sigma) - 0.5 * scaled, scaled - freedom
