"""The model's own map from its free variables to a population's parameters and to all other terms.

Whatever of it can go on a tape, the step can move between its sweeps. NUTS samples everything.
"""

from typing import Any

import numpy as np
from pytensor.graph.traversal import ancestors, io_toposort

from pymc_scr._support import Array
from pymc_scr.distributions.population import Population
from pymc_scr.distributions.translation import Translator, UntranslatableError
from pymc_scr.steps.graph import other_terms, parents
from pymc_scr.steps.unrolling import Unrolled

LARGEST = 64  # elements of a variable that the step moves
MOST_REGISTERS = 30_000  # beside a few for each parameter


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
        taken: set[str],
        point: dict[str, Array],
        options: dict[str, Any],
    ) -> None:
        self._whole, self._model, self._point = population.whole, model, point
        terms = other_terms(model, population)
        ours = {
            rv for rv in model.free_RVs if getattr(rv.owner.op, "population", None) is population
        }
        feeding, self.left = parents(model, parameters), dict[str, str]()
        candidates = []
        for rv in (rv for rv in model.free_RVs if rv in feeding):
            value = model.rvs_to_values[rv]
            if value.dtype != "float64" or point[value.name].size > LARGEST:
                self.left[value.name] = f"it is discrete, or has over {LARGEST} elements"
            elif any(rv in used and used & ours for used in terms.values()):
                self.left[value.name] = "it is in a term on the latent animals"
            elif value.name not in taken:
                candidates.append(rv)
        names = [
            name for name, used in terms.items() if not {model[name], *used}.isdisjoint(candidates)
        ]
        self._logps = model.logp([model[name] for name in names], sum=False) if names else []
        self._parameters = model.replace_rvs_by_values(parameters)
        self.movable = [model.rvs_to_values[rv] for rv in candidates]
        if self._unroll(self.movable):
            self.left |= {one.name: why for one in self.movable if (why := self._unroll([one]))}
            self.movable = [one for one in self.movable if one.name not in self.left]
            if why := self._unroll(self.movable):
                self.left |= dict.fromkeys((one.name for one in self.movable), why)
                self._unroll(movable := list[Any]())
                self.movable = movable
        rest = [
            x for x, on_tape in zip(self._parameters, self._on_tape, strict=True) if not on_tape
        ]
        self._outside = _Outside(model, [*self._frontier, *rest], options)
        self._data = [
            (one, np.copy(one.get_value()))
            for one in ancestors([*self._parameters, *self._logps])
            if one in model.data_vars
        ]
        del self._model, self._point, self._logps, self._parameters, self._frontier

    def _unroll(self, movable: list[Any]) -> str | None:
        """Make the tape for some variables, or say why not."""
        moving, varying = set(movable), set(self._model.value_vars)
        nodes = list(io_toposort([], [*self._parameters, *self._logps]))
        for node in nodes:
            for kind in (moving, varying):
                if not kind.isdisjoint(node.inputs):
                    kind.update(node.outputs)
        beside = (x for node in nodes if node.outputs[0] in moving for x in node.inputs)
        self._frontier = list(dict.fromkeys(x for x in beside if x in varying and x not in moving))
        examples = _Outside(self._model, self._frontier, {"mode": "FAST_COMPILE"})(self._point)
        rng = np.random.default_rng(0)  # distinct examples show a number that is misplaced
        given = {one: self._point[one.name] for one in movable}
        given = {one: x + 1e-3 * rng.random(np.shape(x)) for one, x in given.items()}
        given |= dict(zip(self._frontier, examples, strict=True))
        self._on_tape, translator = [x in moving for x in self._parameters], Translator(given)
        try:
            for output in (
                x for x in (*given, *self._parameters, *self._logps) if x in given or x in moving
            ):
                translator.translate(output)
            shapes = [np.shape(example) for example in given.values()]
            self.unrolled = Unrolled(
                translator.program, shapes, MOST_REGISTERS + 8 * self._whole.size
            )
        except UntranslatableError as error:
            return f"it passes through {error}"
        on_tape = [
            entry for entry, own in zip(self._whole.entries, self._on_tape, strict=True) if own
        ]
        outputs = [x.ravel() for x in self.unrolled.outputs[len(given) :]]
        self.positions = np.r_[(*(entry.place for entry in on_tape), slice(0))].astype(int)
        self.registers, self.terms = (
            np.concatenate([np.zeros(0, int), *one])
            for one in (outputs[: len(on_tape)], outputs[len(on_tape) :])
        )
        self.n_movable = sum(self._point[one.name].size for one in movable)
        self._places = [entry.place for entry in self._whole.entries if entry not in on_tape]
        return None

    def check_data(self) -> None:
        if not all(
            np.array_equal(one.get_value(), value, equal_nan=True) for one, value in self._data
        ):
            raise ValueError(
                "The model's data have changed since this step was made. Make it again."
            )

    def load(self, point: dict[str, Array], registers: Array, values: Array) -> None:
        """Fill the tape's inputs, and the parameters that are not on it."""
        outside = self._outside(point)
        n = len(outside) - len(self._places)
        for at, given in zip(
            self.unrolled.inputs,
            [*(point[one.name] for one in self.movable), *outside[:n]],
            strict=True,
        ):
            registers[at] = given
        for place, given in zip(self._places, outside[n:], strict=True):
            values[place] = np.ravel(given)

    def store(self, registers: Array, point: dict[str, Array]) -> None:
        for one, at in zip(self.movable, self.unrolled.inputs, strict=False):
            point[one.name] = np.array(registers[at])


class _Outside:
    """Some tensors at a point. Only those that are computed from its variables need compiling."""

    def __init__(self, model: Any, tensors: list[Any], options: dict[str, Any]) -> None:
        values = set(model.value_vars)
        used = {x: values.intersection(ancestors([x])) for x in tensors}
        self._fixed = {
            at: np.array(x.eval(mode="FAST_COMPILE")) for at, x in enumerate(tensors) if not used[x]
        }
        self._plain = {at: x.name for at, x in enumerate(tensors) if x in values}
        self._computed = [at for at, x in enumerate(tensors) if used[x] and x not in values]
        inputs = [
            one
            for one in model.value_vars
            if any(one in used[tensors[at]] for at in self._computed)
        ]
        self._inputs = [one.name for one in inputs]
        if self._computed:
            outputs = [tensors[at] for at in self._computed]
            self._function = model.compile_fn(outputs, inputs=inputs, point_fn=False, **options)
            self._function.trust_input = True

    def __call__(self, point: dict[str, Array]) -> list[Array]:
        found = self._fixed | {at: point[name] for at, name in self._plain.items()}
        if self._computed:
            results = self._function(*(np.asarray(point[name]) for name in self._inputs))
            found |= dict(zip(self._computed, results, strict=True))
        return [found[at] for at in range(len(found))]
