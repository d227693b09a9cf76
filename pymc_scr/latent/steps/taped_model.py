"""The model's own map from its free variables to a population's parameters and to all other terms.

Whatever of it can go on a tape, the step can move between its sweeps. NUTS samples everything.
"""

from itertools import compress
from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, io_toposort

from pymc_scr._support import Array
from pymc_scr.graph.tape import Tape, play
from pymc_scr.graph.translation import Translator, UntranslatableError
from pymc_scr.graph.unrolling import Unrolled
from pymc_scr.latent.population import Population
from pymc_scr.latent.steps.graph import Term, belongs_to, values_in

MOST_ELEMENTS = 64  # The step does not move a variable that is larger.
MOST_REGISTERS = 30_000  # The tape may have this many, beside a few for each parameter.
_NUDGES = (0.01, -0.3)  # How far the check of the tape moves a variable.
_UNCOMPILED = {"mode": "FAST_COMPILE"}


class TapedModel:
    """The part of a model that the kernels can compute, as a tape.

    `movable` lists the value variables that the step moves, and `left_to_nuts` gives the reason for
    each other one that feeds a parameter. Those that are `taken` have a Gibbs step instead.

    The tape's inputs are the movable variables, and then whatever else it needs. Its outputs are
    the parameters that depend on those, and then the terms that do. `positions` are those
    parameters' places in the vector of all, and `registers` and `terms` the outputs' on the tape.
    """

    def __init__(
        self,
        model: Any,
        population: Population,
        parameters: list[Any],
        terms: list[Term],
        taken: set[str],
        point: dict[str, Array],
        options: dict[str, Any],
    ) -> None:
        self.model_spec, self._model, self._options = population.model_spec, model, options
        self._parameters, self._terms = model.replace_rvs_by_values(parameters), terms
        ours = {model.rvs_to_values[rv] for rv in model.free_RVs if belongs_to(rv, population)}
        feeding, self.left_to_nuts = values_in(model, self._parameters), dict[str, str]()
        self.movable = [x for x in model.value_vars if x in feeding and x.name not in taken]
        for x in self.movable:
            if x.dtype != "float64" or point[x.name].size > MOST_ELEMENTS:
                self.left_to_nuts[x.name] = f"it is discrete, or has over {MOST_ELEMENTS} elements"
            elif any(x in term.values and term.values & ours for term in terms):
                self.left_to_nuts[x.name] = "it is in a term on the latent animals"
        self._make_tape(point)
        own = [*self._parameters, *(term.logp for term in terms)]
        self._own = _Tensors(model, own if self.movable else [], _UNCOMPILED)
        data = ancestors([*self._parameters, *self._logps(self.movable)])
        self._data = [(one, np.copy(one.get_value())) for one in data if one in model.data_vars]

    def _logps(self, values: list[Any]) -> list[Any]:
        """Return the terms of the logp that depend on any of some value variables."""
        return [term.logp for term in self._terms if not term.values.isdisjoint(values)]

    def _make_tape(self, point: dict[str, Array]) -> None:
        """Make the tape, leaving to NUTS the variables that fail alone, or if need be all."""

        def unroll_rest() -> str | None:
            self.movable = [one for one in self.movable if one.name not in self.left_to_nuts]
            return self._unroll(self.movable, point)

        if unroll_rest():
            for one in self.movable:
                if why := self._unroll([one], point):
                    self.left_to_nuts[one.name] = why
            if why := unroll_rest():
                self.left_to_nuts |= {one.name: why for one in self.movable}
                unroll_rest()
        entries, rest = self.model_spec.entries, np.flatnonzero(np.logical_not(self._on_tape))
        outside = [*self._other_inputs, *(self._parameters[at] for at in rest)]
        self._outside = _Tensors(self._model, outside, self._options)
        self._places = [entries[at].place for at in rest]
        self.n_movable = sum(point[one.name].size for one in self.movable)

    def _unroll(self, movable: list[Any], point: dict[str, Array]) -> str | None:
        """Make the tape for some variables, or say why that cannot be done."""
        wanted = [*self._parameters, *self._logps(movable)]
        moving, self._other_inputs = _dependents(self._model, movable, wanted)
        examples = _Tensors(self._model, self._other_inputs, _UNCOMPILED)(point)
        rng = np.random.default_rng(0)  # Distinct examples show up a number that is misplaced.
        given = {x: point[x.name] + 1e-3 * rng.random(np.shape(point[x.name])) for x in movable}
        given |= dict(zip(self._other_inputs, examples, strict=True))
        self._on_tape, translator = [x in moving for x in self._parameters], Translator(given)
        shapes = [np.shape(example) for example in given.values()]
        limit = MOST_REGISTERS + 8 * self.model_spec.size
        try:
            for output in (x for x in (*given, *wanted) if x in given or x in moving):
                translator.translate(output)
            self.unrolled = Unrolled(translator.program, shapes, limit)
        except UntranslatableError as error:
            return f"it passes through {error}"
        places = [entry.place for entry in compress(self.model_spec.entries, self._on_tape)]
        outputs = [x.ravel() for x in self.unrolled.outputs[len(given) :]]
        self.positions = np.r_[(*places, slice(0))].astype(int)
        self.registers = np.concatenate([np.zeros(0, int), *outputs[: len(places)]])
        self.terms = np.concatenate([np.zeros(0, int), *outputs[len(places) :]])
        return None

    def check(self, point: dict[str, Array]) -> None:
        """Before a chain starts, leave to NUTS what the tape does not move as the model does."""
        if not all(np.array_equal(x.get_value(), old, equal_nan=True) for x, old in self._data):
            raise ValueError(
                "The model's data have changed since this step was made. Make it again."
            )
        with np.errstate(all="ignore"):
            while self.movable:
                wrong = [one for one in self.movable if not self._agrees(point, [one])]
                if not wrong and self._agrees(point, self.movable):
                    break
                why = "the step's copy of the model disagrees with the model about it"
                self.left_to_nuts |= {one.name: why for one in wrong or self.movable}
                self._make_tape(point)

    def _agrees(self, point: dict[str, Array], moved: list[Any]) -> bool:
        """Whether the tape gives the model's parameters and change in logp, as some variables move.

        The model's side has every term, so it does not rest on our reading of what depends on what.
        """
        tape, values = self.unrolled.new_tape(), np.ones(self.model_spec.size)
        self.load(point, tape, values)
        rng = np.random.default_rng(0)  # Any direction will do that favours no element.
        vector = {one.name: rng.uniform(0.5, 1.5, point[one.name].shape) for one in moved}
        ours, theirs, n = [], [], len(self._parameters)
        for nudge in (0.0, *_NUDGES):
            there = point | {name: point[name] + nudge * x for name, x in vector.items()}
            self._play(there, tape, values)
            own = self._own(there)
            expected = self.model_spec.flatten(own[:n])
            if not np.allclose(values, expected, 1e-6, 1e-200, equal_nan=True):
                return False
            ours.append(tape.registers[self.terms].sum())
            theirs.append(sum(x.sum(dtype=float) for x in own[n:]))
        # A move to where the logp is NaN is refused, as is one to where it is -inf.
        found, right = (np.fmax(np.subtract(x[1:], x[0]), -np.inf) for x in (ours, theirs))
        return np.allclose(found, right, 1e-6, 1e-6 + 1e-12 * min(abs(theirs[0]), 1e12))

    def load(self, point: dict[str, Array], tape: Tape, values: Array) -> None:
        """Bring a tape and the parameters' values to a point."""
        outside = self._outside(point)
        n = len(outside) - len(self._places)
        for at, given in zip(self.unrolled.inputs[len(self.movable) :], outside[:n], strict=True):
            tape.registers[at] = given
        for place, given in zip(self._places, outside[n:], strict=True):
            values[place] = np.ravel(given)
        self._play(point, tape, values)

    def _play(self, point: dict[str, Array], tape: Tape, values: Array) -> None:
        """Take only the movable variables from a point, as a move along a direction does."""
        for one, at in zip(self.movable, self.unrolled.inputs, strict=False):
            tape.registers[at] = point[one.name]
        play(tape)
        values[self.positions] = tape.registers[self.registers]

    def store(self, registers: Array, point: dict[str, Array]) -> None:
        """Copy the movable variables from a tape's registers into a point."""
        for one, at in zip(self.movable, self.unrolled.inputs, strict=False):
            point[one.name] = np.array(registers[at])


def _dependents(model: Any, movable: list[Any], wanted: list[Any]) -> tuple[set[Any], list[Any]]:
    """Find the tensors on the way to those `wanted` that depend on the `movable` variables.

    Also returns the other inputs to those that are not constant, as they depend on other variables.
    """
    moving, varying, nodes = set(movable), set(model.value_vars), list(io_toposort([], wanted))
    for node in nodes:
        for kind in (moving, varying):
            if not kind.isdisjoint(node.inputs):
                kind.update(node.outputs)
    inputs = (x for node in nodes if node.outputs[0] in moving for x in node.inputs)
    return moving, list(dict.fromkeys(x for x in inputs if x in varying and x not in moving))


class _Tensors:
    """Some tensors at a point. Only those that are computed from its variables need compiling."""

    def __init__(self, model: Any, tensors: list[Any], options: dict[str, Any]) -> None:
        self._plain = {at: x.name for at, x in enumerate(tensors) if x in model.value_vars}
        rest = {at: x for at, x in enumerate(tensors) if at not in self._plain}
        computed = {at: x for at, x in rest.items() if values_in(model, [x])}
        fixed = rest.keys() - computed.keys()
        self._fixed = {at: np.array(rest[at].eval(**_UNCOMPILED)) for at in fixed}
        used = values_in(model, computed.values())
        inputs = [one for one in model.value_vars if one in used]
        self._inputs, self._computed = [one.name for one in inputs], list(computed)
        if computed:
            outputs = list(computed.values())
            self._function = model.compile_fn(outputs, inputs=inputs, point_fn=False, **options)
            self._function.trust_input = True

    def __call__(self, point: dict[str, Array]) -> list[Array]:
        found = self._fixed | {at: point[name] for at, name in self._plain.items()}
        if self._computed:
            results = self._function(*(np.asarray(point[name]) for name in self._inputs))
            found |= dict(zip(self._computed, results, strict=True))
        return [found[at] for at in range(len(found))]
