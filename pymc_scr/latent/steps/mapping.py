"""The model's own map from its free variables to a population's parameters and to all other terms.

Whatever of it can go on a tape, the step can move between its sweeps. NUTS samples everything.
"""

from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, io_toposort

from pymc_scr._support import Array
from pymc_scr.graph.tape import Tape, play
from pymc_scr.graph.translation import Translator, UntranslatableError
from pymc_scr.graph.unrolling import Unrolled
from pymc_scr.latent.population import Population
from pymc_scr.latent.steps.graph import Term, values_in

LARGEST = 64  # elements of a variable that the step moves
MOST_REGISTERS = 30_000  # beside a few for each parameter
_NUDGES = (0.01, -0.3)  # how far the check of the tape moves a variable
_UNCOMPILED = {"mode": "FAST_COMPILE"}


class ModelMap:
    """`movable` are value variables, and `left` says why each other one is left to NUTS.

    The tape's inputs are the movable variables, and then whatever else it needs. Its outputs are
    the parameters that depend on those, and then the terms that do.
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
        self._model_spec, self._model, self._options = population.model_spec, model, options
        self._parameters, self._terms = model.replace_rvs_by_values(parameters), terms
        ours = {
            model.rvs_to_values[rv]
            for rv in model.free_RVs
            if getattr(rv.owner.op, "population", None) is population
        }
        feeding, self.left = values_in(model, self._parameters), dict[str, str]()
        self.movable = [x for x in model.value_vars if x in feeding and x.name not in taken]
        for value in self.movable:
            if value.dtype != "float64" or point[value.name].size > LARGEST:
                self.left[value.name] = f"it is discrete, or has over {LARGEST} elements"
            elif any(value in term.values and term.values & ours for term in terms):
                self.left[value.name] = "it is in a term on the latent animals"
        self._make_tape(point)
        own = [*self._parameters, *(term.logp for term in terms)]
        self._own = _Tensors(model, own if self.movable else [], _UNCOMPILED)
        data = ancestors([*self._parameters, *self._logps(self.movable)])
        self._data = [(one, np.copy(one.get_value())) for one in data if one in model.data_vars]

    def _logps(self, values: list[Any]) -> list[Any]:
        return [term.logp for term in self._terms if not term.values.isdisjoint(values)]

    def _make_tape(self, point: dict[str, Array]) -> None:
        """Put on it the movable variables that are not `left`, and leave any that do not fit."""

        def unroll_rest() -> str | None:
            self.movable = [one for one in self.movable if one.name not in self.left]
            return self._unroll(self.movable, point)

        if unroll_rest():
            self.left |= {x.name: why for x in self.movable if (why := self._unroll([x], point))}
            if why := unroll_rest():
                self.left |= {one.name: why for one in self.movable}
                unroll_rest()
        rest = [x for x, own in zip(self._parameters, self._on_tape, strict=True) if not own]
        self._outside = _Tensors(self._model, [*self._frontier, *rest], self._options)

    def _unroll(self, movable: list[Any], point: dict[str, Array]) -> str | None:
        """Make the tape for some variables, or say why not."""
        moving, varying = set(movable), set(self._model.value_vars)
        wanted = [*self._parameters, *self._logps(movable)]
        nodes = list(io_toposort([], wanted))
        for node in nodes:
            for kind in (moving, varying):
                if not kind.isdisjoint(node.inputs):
                    kind.update(node.outputs)
        beside = (x for node in nodes if node.outputs[0] in moving for x in node.inputs)
        self._frontier = list(dict.fromkeys(x for x in beside if x in varying and x not in moving))
        examples = _Tensors(self._model, self._frontier, _UNCOMPILED)(point)
        rng = np.random.default_rng(0)  # distinct examples show a number that is misplaced
        given = {one: point[one.name] for one in movable}
        given = {one: x + 1e-3 * rng.random(np.shape(x)) for one, x in given.items()}
        given |= dict(zip(self._frontier, examples, strict=True))
        self._on_tape, translator = [x in moving for x in self._parameters], Translator(given)
        try:
            for output in (x for x in (*given, *wanted) if x in given or x in moving):
                translator.translate(output)
            shapes = [np.shape(example) for example in given.values()]
            self.unrolled = Unrolled(
                translator.program, shapes, MOST_REGISTERS + 8 * self._model_spec.size
            )
        except UntranslatableError as error:
            return f"it passes through {error}"
        on_tape = [
            entry for entry, own in zip(self._model_spec.entries, self._on_tape, strict=True) if own
        ]
        outputs = [x.ravel() for x in self.unrolled.outputs[len(given) :]]
        self.positions = np.r_[(*(entry.place for entry in on_tape), slice(0))].astype(int)
        self.registers, self.terms = (
            np.concatenate([np.zeros(0, int), *one])
            for one in (outputs[: len(on_tape)], outputs[len(on_tape) :])
        )
        self.n_movable = sum(point[one.name].size for one in movable)
        self._places = [entry.place for entry in self._model_spec.entries if entry not in on_tape]
        return None

    def check(self, point: dict[str, Array]) -> None:
        """Before a chain starts, leave to NUTS what the tape does not move as the model does."""
        if not all(
            np.array_equal(one.get_value(), value, equal_nan=True) for one, value in self._data
        ):
            raise ValueError(
                "The model's data have changed since this step was made. Make it again."
            )
        with np.errstate(all="ignore"):
            while self.movable:
                wrong = [one for one in self.movable if not self._agrees(point, [one])]
                if not wrong and self._agrees(point, self.movable):
                    break
                why = "the step's copy of the model disagrees with the model about it"
                self.left |= {one.name: why for one in wrong or self.movable}
                self._make_tape(point)

    def _agrees(self, point: dict[str, Array], moved: list[Any]) -> bool:
        """Whether the tape gives the model's parameters and change in logp, as some variables move.

        The model's side has every term, so it does not rest on our reading of what depends on what.
        """
        tape, values, n = (
            self.unrolled.new_tape(),
            np.ones(self._model_spec.size),
            len(self._parameters),
        )
        self.load(point, tape, values)
        rng = np.random.default_rng(0)  # any direction will do that favours no element
        vector = {one.name: rng.uniform(0.5, 1.5, point[one.name].shape) for one in moved}
        ours, theirs = [], []
        for nudge in (0.0, *_NUDGES):
            there = point | {name: point[name] + nudge * x for name, x in vector.items()}
            self._play(there, tape, values)
            own = self._own(there)
            if not np.allclose(
                values, self._model_spec.flatten(own[:n]), 1e-6, 1e-200, equal_nan=True
            ):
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
        """Take only the movable variables from a point, as a knob does."""
        for one, at in zip(self.movable, self.unrolled.inputs, strict=False):
            tape.registers[at] = point[one.name]
        play(tape)
        values[self.positions] = tape.registers[self.registers]

    def store(self, registers: Array, point: dict[str, Array]) -> None:
        for one, at in zip(self.movable, self.unrolled.inputs, strict=False):
            point[one.name] = np.array(registers[at])


class _Tensors:
    """Some tensors at a point. Only those that are computed from its variables need compiling."""

    def __init__(self, model: Any, tensors: list[Any], options: dict[str, Any]) -> None:
        self._plain = {at: x.name for at, x in enumerate(tensors) if x in model.value_vars}
        rest = {at: x for at, x in enumerate(tensors) if at not in self._plain}
        computed = {at: x for at, x in rest.items() if values_in(model, [x])}
        self._fixed = {
            at: np.array(x.eval(**_UNCOMPILED)) for at, x in rest.items() if at not in computed
        }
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
