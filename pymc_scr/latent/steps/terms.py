"""The user's own terms on N, n_detected and the named animals' centres, for a step to honour."""

import ctypes
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor.math import Sum
from pytensor.tensor.shape import Shape, Shape_i
from pytensor.tensor.subtensor import AdvancedSubtensor, Subtensor

from pymc_scr._support import Array
from pymc_scr.latent.moves.terms import Terms
from pymc_scr.latent.population import Population
from pymc_scr.latent.steps.graph import Term, parents, values_in

_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64)


class UserTerms:
    """The sum of the terms of the logp that depend on a population's `latent` variables.

    `function` computes it, and is None if there are none. `counts_all`, `counts_detected` and
    `named` say what it reads. A term that reads anything else of the animals is refused.
    """

    def __init__(
        self,
        model: Any,
        population: Population,
        latent: dict[str, Any],
        others: list[Term],
        options: dict[str, Any],
    ) -> None:
        self.population, self.counts_all, self.counts_detected = population, False, False
        self.named: list[int] = []  # The slots whose centres they read, counted over all strata.
        ours = {model.rvs_to_values[rv] for rv in latent.values()}
        terms = [term.variable for term in others if term.values & ours]
        for rv in model.free_RVs if terms else ():
            depends_on = values_in(model, model.replace_rvs_by_values([rv]))
            if rv not in latent.values() and ours & depends_on:
                raise NotImplementedError(
                    f"The bounds of {rv.name!r} depend on the latent animals, and the step method "
                    "cannot take that into account. Give it fixed bounds, and scale it afterwards."
                )
        for term in terms:
            self._inspect(model, term, latent)
        self.function: Any = self._compile(model, terms, latent, options) if terms else None

    def _is_count(self, node: Any) -> bool:
        """Whether a node of the graph computes this population's n_detected."""
        function = getattr(getattr(node, "op", None), "function", None)
        return function == self.population.count_detected

    def _inspect(self, model: Any, term: Any, latent: dict[str, Any]) -> None:
        """Note what a term reads, or refuse it."""
        roles, random = {rv: role for role, rv in latent.items()}, term in model.basic_RVs
        graph = ancestors(term.owner.inputs if random else [term], blockers=model.basic_RVs)
        nodes = [term.owner, *(one.owner for one in graph if one not in model.basic_RVs)]
        for node in filter(None, nodes):
            for role in (roles[one] for one in node.inputs if one in roles):
                if not self._note(model, node, role):
                    raise NotImplementedError(
                        f"The term {term.name!r} depends on {role!r} in a way that the step method "
                        "cannot take into account. It honours terms on N, on n_detected and on "
                        "scr.centre_of(a named animal). Compute a prediction after sampling."
                    )

    def _note(self, model: Any, node: Any, role: str) -> bool:
        """Note how a node reads a latent variable, and say whether the step can honour that."""
        op, (first, *rest) = node.op, node.inputs
        if role == "z" and isinstance(op, Sum) and (op.axis is None or first.ndim - 1 in op.axis):
            self.counts_all = True
        elif self._is_count(node):
            self.counts_detected = True
        elif role == "s" and isinstance(op, Subtensor | AdvancedSubtensor):
            constant = all(isinstance(one, Constant) or one.owner for one in ancestors(rest))
            if not constant or parents(model, rest):
                return False
            numbers = np.arange(np.prod(first.type.shape)).reshape(first.type.shape) // 2
            slots = np.unique(op(pt.constant(numbers), *rest).eval(mode="FAST_COMPILE"))
            g, slot = np.divmod(slots, self.population.capacity)
            self.named = sorted({*self.named, *slots.tolist()})
            return bool((slot < self.population.n_named[g]).all())
        else:
            return isinstance(op, Shape | Shape_i)
        return True

    def _compile(
        self, model: Any, terms: list[Any], latent: dict[str, Any], options: dict[str, Any]
    ) -> Any:
        """Compile a function of n_detected, z, s and the other variables that `inputs` names."""
        logp, n_detected = model.logp(terms), pt.TensorType("int64", self.population.batch)()
        counts = {one: n_detected for one in ancestors([logp]) if self._is_count(one.owner)}
        logp = graph_replace(logp, counts) if counts else logp
        own = [model.rvs_to_values[latent[role]] for role in "zs"]
        used = values_in(model, [logp]) - {*own}
        others = [one for one in model.value_vars if one in used]
        self.inputs = [one.name for one in others]
        inputs = [n_detected, *own, *others]
        return model.compile_fn(
            logp, inputs=inputs, point_fn=False, on_unused_input="ignore", **options
        )


class TermsCallback:
    """The user's terms as a C function that one chain's kernels call, through `struct`."""

    def __init__(self, terms: UserTerms) -> None:
        self.terms, population = terms, terms.population
        self._pointer = _SIGNATURE(self._call)
        address = ctypes.cast(self._pointer, ctypes.c_void_p).value or 0
        inputs = np.zeros(2 * (len(population.n_named) + len(terms.named)))
        self.struct = Terms(
            function=address if terms.function else 0,
            counts_all=terms.counts_all,
            counts_detected=terms.counts_detected,
            named=np.column_stack(np.divmod(np.array(terms.named, int), population.capacity)),
            inputs=inputs,
            accepted=inputs,
        )
        self._error: BaseException | None = None

    def begin(self, point: dict[str, Array]) -> None:
        """Take the other variables' values for this iteration, and forget earlier results."""
        if self.terms.function:
            self._others = [point[name] for name in self.terms.inputs]
            self._known: dict[bytes, float] = {}
            self.struct.accepted[:] = np.nan

    def end(self) -> None:
        """Raise any error from the terms, which could not pass through the kernels."""
        error, self._error = self._error, None
        if error:
            raise error

    def _call(self, _: int) -> float:
        """Return the terms at `struct.inputs`, evaluating them once for each value of those."""
        try:
            key = self.struct.inputs.tobytes()
            if key not in self._known and not self._error:
                self._known[key] = self._evaluate()
            return self._known[key]
        except BaseException as error:
            self._error = self._error or error
            return -np.inf

    def _evaluate(self) -> float:
        """Evaluate the terms at any z and s that have the right sums and named centres."""
        population, inputs = self.terms.population, self.struct.inputs
        n, detected, centres = np.split(inputs, np.array([1, 2]) * len(population.n_named))
        z, s = (np.zeros(shape, dtype) for dtype, shape in map(population.latent.__getitem__, "zs"))
        z[...] = (np.arange(population.capacity) < n[:, None]).reshape(z.shape)
        s.reshape(-1, 2)[self.terms.named] = centres.reshape(-1, 2)
        counts = detected.astype(np.int64).reshape(population.batch)
        value = float(self.terms.function(counts, z, s, *self._others))
        return -np.inf if np.isnan(value) else value
