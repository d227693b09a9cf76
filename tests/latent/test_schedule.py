"""How the schedules of several processes are combined."""

from itertools import permutations

import pytest

from pymc_scr.observation.schedule import Schedule, combine_schedules

SCHEDULES = [
    Schedule(),
    Schedule(pooled_rounds=1, moves_per_animal=4),
    Schedule(moves_per_animal=5, refit_owners=False),
]


@pytest.mark.parametrize("schedules", list(permutations(SCHEDULES)))
def test_each_setting_is_the_furthest_from_its_default(schedules):
    combined = combine_schedules(schedules)
    assert (combined.pooled_rounds, combined.moves_per_animal) == (1, 5)
    assert not combined.refit_owners
    assert combined.births_per_animal == Schedule().births_per_animal
