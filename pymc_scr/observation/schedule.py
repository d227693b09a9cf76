"""How a process tells the latent sampler which moves suit its records.

A schedule changes how fast a chain mixes, and never its target. The numbers were chosen by
effective samples per second on the surveys in benchmarks/.
"""

from collections.abc import Sequence

from pymc_scr._numba.structs import Struct


class Schedule(Struct):
    """How often each move runs in a sweep. docs/samplers.md describes the moves."""

    # These apply while the owners of the pooled fragments are summed out.
    pooled_rounds: int = 2
    births_per_animal: float = 2.0  # Proposals of a birth or a death in each round.
    splits_per_birth: int = 0  # Proposals of a split or a merge that follow each of those.
    parameters_while_pooled: bool = True  # If not, they are updated once, at the end of the sweep.

    # These apply while every fragment has an owner.
    regroups_per_pooled_fragment: float = 1 / 16
    moves_per_animal: int = 3
    refit_owners: bool = True  # Whether a move may draw a centre about its animal's records.
    density_reflections: int = 1  # Each is followed by a fresh draw of the undetected animals.

    jump_owners: bool = False  # Whether an animal with records may jump to a random birthplace.
    start_radius: float = 1.0  # A chain starts from clusters of 1 to 4 times this many sigmas.


def combine_schedules(schedules: Sequence[Schedule]) -> Schedule:
    """Give each setting the value, among those asked for, that is furthest from its default.

    Of two that are equally far, the smaller is taken, so the order of the sources plays no part.
    """
    default, combined = Schedule(), Schedule()
    for name in Schedule.__annotations__:
        values = sorted(getattr(schedule, name) for schedule in schedules)
        setattr(combined, name, max(values, key=lambda x: abs(x - getattr(default, name))))
    return combined
