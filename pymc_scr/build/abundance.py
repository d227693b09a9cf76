"""The population's own parameters: how many animals, and of which classes."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from pymc_scr._compat import redirect_set_data
from pymc_scr.build.builder import Builder
from pymc_scr.build.parameters import Parameter, Resolved, install
from pymc_scr.build.priors import Rule
from pymc_scr.graph.ops import as_input
from pymc_scr.spec.population import proportions_of


class PopulationBuilder(Builder):
    fixed_n = 0.0  # the most animals that a fixed density leads one to expect in a session

    def abundance(
        self, density: Parameter, psi: Parameter, name: str = "density", rule: Rule | None = None
    ) -> None:
        """N is Poisson with the integral of `density` as its mean, or Binomial(M, psi)."""
        if psi is None:
            resolved = self.resolve(name, density, rule)
            variable = f"{name}_surface" if "cell" in resolved.dims else name
            if isinstance(resolved.value, np.ndarray):
                self.fixed_n = resolved.value.max() * max(s.area for s in self.spec.spaces)
                if variable == name:
                    resolved = self._fixed_but_recorded(name, resolved)
            self.keep("density", variable, install(self.scope, variable, resolved), resolved.dims)
            return
        if density is not None:
            raise ValueError("Give density=, or psi= with M=, but not both.")
        if self.spec.M is None:
            raise ValueError("psi= needs M=, as together they are the prior on N.")
        if isinstance(psi, tuple | list):
            if len(psi) != 2 or not 0 <= psi[0] < psi[1] <= 1:
                raise ValueError(f"Bounds on psi must be (lower, upper) within 0 to 1, not {psi}.")
            psi = pm.Uniform.dist(*map(float, psi))
        self.add("psi", psi)

    def _fixed_but_recorded(self, name: str, resolved: Resolved) -> Resolved:
        """A posterior always has the density. A fixed one is a copy of data, for `pm.set_data`."""
        data = install(self.scope, f"{name}_value", resolved)
        redirect_set_data(self.scope.model, self.scope.prefix + name, data.name)
        return Resolved(data, resolved.dims)

    def mean_over_classes(self, source: Builder, name: str) -> Any:
        """In each of a part's sessions, the mean of a parameter that varies by class at most."""
        mean = source.by_session(name)
        for mark in reversed([dim for dim in source.spec.dims[name] if dim != "session"]):
            shares = self.by_session(proportions_of(mark))[np.array(source.spec.covered)]
            # A trait's measured values are further classes, which hold no share of the animals.
            common = self.spec.common(mark)
            mean, shares = mean[..., :common], shares[:, :common]
            mean = (mean * pt.expand_dims(shares, tuple(range(1, mean.ndim - 1)))).sum(axis=-1)
        return mean

    def expected_n(self) -> Any:
        """The prior mean of each session's N."""
        spec = self.spec
        if spec.abundance == "psi":
            return self.by_session("psi") * as_input(np.array(float(spec.M or 0)))
        density = self.by_session("density")
        if "cell" not in spec.dims["density"]:
            return density * self.areas()
        weights = np.zeros((len(spec.spaces), len(spec.coords["cell"])))
        for row, start, grid in zip(weights, spec.cell_start, spec.grids, strict=True):
            row[start : start + len(grid.area)] = grid.area
        return (density * weights).sum(axis=1)

    def areas(self) -> Any:
        return as_input(np.array([space.area for space in self.spec.spaces]))
