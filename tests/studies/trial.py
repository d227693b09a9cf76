"""A study on trial: its model, with the points and draws that the properties share."""

from functools import cached_property
from random import Random

import numpy as np

from tests.studies import states
from tests.studies.drawing import realise
from tests.studies.subject import Subject

REFUSED = (ValueError, TypeError, NotImplementedError)
ROUNDING = 1e-6
PROPERTIES = {}  # by name: the function, and the percentage of studies that are tried


def holds(percent=100):
    """Register `function(trial, rng)`, which asserts, or returns False if it does not apply."""

    def register(function):
        PROPERTIES[function.__name__] = function, percent
        return function

    return register


class Trial(Subject):
    """A model with some points, which the properties share."""

    def __init__(self, plan):
        super().__init__(realise(plan))
        self.seed = plan.seed

    @cached_property
    def points(self):
        """A few points with different parameters, each with its reference and any latent state."""
        rng, start, found = Random(self.seed), self.start(), []
        for _ in range(3 if self.latent else 2):
            point = self.nudged(start, rng)
            reference, state = self.reference(point), None
            if self.latent:
                state = states.random_state(reference, rng)
                assert state is not None, "the reference finds no valid state"
                point = self.write(state, point)
            found.append((point, reference, state))
        return found

    def expected(self, point, reference, state):
        """The reference's log density, and its tolerance."""
        if self.latent:
            return reference.latent(state), ROUNDING
        sizes = np.ravel(self.draw(point)["N"])
        return reference.marginal(dict(zip(self.study.sessions, sizes, strict=True)))

    @cached_property
    def draws(self):
        return [point for point, _, _ in self.points]

    @cached_property
    def references(self):
        return [reference for _, reference, _ in self.points]

    @cached_property
    def states(self):
        return [state for _, _, state in self.points]

    @cached_property
    def idata(self):
        """A fit with those points as its draws, twice over."""
        return self.fit(self.draws, repeats=2)
