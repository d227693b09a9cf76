"""Turn a formula in a PyTensor graph into a `Program`.

The graph is evaluated once, on example values of its inputs, and each operation that depends on an
input is written down as a step. Everything else is worked out at once and becomes a constant. So
the program is valid for any inputs that have the shapes of the examples.
"""

from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np
from pytensor.compile.builders import OpFromGraph
from pytensor.compile.ops import ViewOp
from pytensor.graph.traversal import io_toposort
from pytensor.raise_op import CheckAndRaise
from pytensor.scalar import ScalarOp
from pytensor.tensor.blockwise import Blockwise
from pytensor.tensor.elemwise import CAReduce, DimShuffle, Elemwise

from pymc_scr._support import Array
from pymc_scr.graph.least_cost import LeastCost
from pymc_scr.graph.program import ELEMENTWISE, Program, Step

# A program's names for PyTensor's scalar Ops, where the two differ.
_RENAMED = {
    "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power", "neg": "negative",
    "abs": "absolute", "lt": "less", "le": "less_equal", "eq": "equal", "neq": "not_equal",
    "and": "logical_and", "or": "logical_or", "invert": "logical_not", "switch": "where",
    "sigmoid": "expit", "scalarmaximum": "maximum", "scalarminimum": "minimum",
}  # fmt: skip
# The Ops that return their first input, and those that only select, copy or reorder numbers.
_UNCHANGED = ("SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "DeepCopyOp", "Derived")
_REARRANGING = (
    "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Join", "MakeVector", "Alloc",
    "Reshape", "IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1", "Repeat",
)  # fmt: skip


class UntranslatableError(Exception):
    """A formula cannot be put in a program or on a tape. The text names the obstacle."""


class Traced:
    """The result of the program's step number `at`, with its value for the example inputs."""

    def __init__(self, at: int, example: Array) -> None:
        self.at, self.example, self.shape, self.ndim = at, example, example.shape, example.ndim


class Translator:
    """Builds `program`, given an example value for each variable that is to be an input of it.

    In its methods, a value is a `Traced` if it depends on an input, and otherwise a plain array.
    """

    def __init__(self, inputs: Mapping[Any, Array]) -> None:
        self.program, self._inputs = Program(), inputs
        self._known: dict[Any, Any] = {}  # the values of the variables that are translated so far

    def translate(self, output: Any) -> None:
        """Add an output to the program. If that fails, the earlier outputs are still valid."""
        (value,) = self._evaluate([output], self._known)
        self.program.outputs.append(self._traced(value).at)

    def _record(self, step: Step, example: Array) -> Traced:
        self.program.steps.append(step)
        return Traced(len(self.program.steps) - 1, np.asarray(example, float))

    def _traced(self, value: Any) -> Traced:
        """Return a value as the result of a step, which for a plain array is a new constant."""
        if isinstance(value, Traced):
            return value
        return self._record(Step("constant", (), np.asarray(value, float)), value)

    def _step(self, operation: str, *arguments: Any, option: Any = None) -> Traced:
        """Add a step to the program, and return its result."""
        traced = list(map(self._traced, arguments))
        step = Step(operation, tuple(one.at for one in traced), option)
        return self._record(step, step.apply(*_examples(traced)))

    def _evaluate(self, outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
        """Return the values of some variables, adding those of their ancestors to `known`."""
        for node in io_toposort([*known, *self._inputs], outputs):
            arguments = [self._value(variable, known) for variable in node.inputs]
            known.update(zip(node.outputs, self._apply(node, arguments), strict=True))
        return [self._value(variable, known) for variable in outputs]

    def _value(self, variable: Any, known: dict[Any, Any]) -> Any:
        """Return the value of a variable that is known, an input, a constant or shared data."""
        if variable in known:
            return known[variable]
        if variable in self._inputs:
            known[variable] = self._record(Step("input", (), variable.name), self._inputs[variable])
        elif hasattr(variable, "data"):
            return variable.data
        elif hasattr(variable, "get_value"):
            known[variable] = variable.get_value()
        else:
            raise UntranslatableError(str(variable))
        return known[variable]

    def _apply(self, node: Any, arguments: list[Any]) -> list[Any]:
        """Return the values of a node's outputs, given those of its inputs."""
        op, name = node.op, type(node.op).__name__
        if isinstance(op, Blockwise) and not op.batch_ndim(node):
            return self._apply(op.core_op.make_node(*node.inputs), arguments)
        if isinstance(op, OpFromGraph):
            inner = dict(zip(op.inner_inputs, arguments, strict=True))
            return self._evaluate(op.inner_outputs, inner)
        varies = any(isinstance(x, Traced) for x in arguments)
        if name == "CheckParameterValue":  # a log density, and conditions on its parameters
            logp, *conditions = arguments
            valid = reduce(partial(self._step, "logical_and"), conditions)
            return [self._step("where", valid, logp, -np.inf) if varies else logp]
        if name in ("Shape", "Shape_i") or not varies:
            return _perform(node, _examples(arguments))
        if isinstance(op, ViewOp | CheckAndRaise) or name in _UNCHANGED:
            return arguments[:1]
        if isinstance(op, Elemwise | ScalarOp):
            return [self._elementwise(node, arguments)]
        if name in _REARRANGING and getattr(op, "set_instead_of_inc", True):
            return [_checked(node, arguments, self._rearrange(node, arguments))]
        return [self._along_axes(node.op, *arguments)]

    def _elementwise(self, node: Any, arguments: list[Any]) -> Any:
        """Translate an Op that acts on each element, in several steps if no single one does it."""
        name = _operation_name(getattr(node.op, "scalar_op", node.op))
        step, (x, *rest) = self._step, arguments
        match name:
            case "cast" if node.outputs[0].type.dtype == "bool":
                return step("not_equal", x, 0.0)
            case "identity" | "cast":
                return step("trunc", x) if "int" in node.outputs[0].type.dtype else x
            case "second":  # the second argument, broadcast against the first
                zeros, y = np.zeros(np.broadcast(*_examples(arguments)).shape), rest[0]
                return step("add", y, zeros) if isinstance(y, Traced) else y + zeros
            case "gt" | "ge":
                return step("less" if name == "gt" else "less_equal", rest[0], x)
            case "sqr":
                return step("multiply", x, x)
            case "reciprocal":
                return step("divide", 1.0, x)
            case "log1mexp":
                return step("log", step("negative", step("expm1", x)))
            case "clip":
                return step("minimum", step("maximum", x, rest[0]), rest[1])
            case "add" | "multiply":
                return reduce(partial(step, name), arguments)
        if name not in ELEMENTWISE:
            raise UntranslatableError(name)
        return step(name, *arguments)

    def _rearrange(self, node: Any, arguments: list[Any]) -> Traced:
        """Translate an Op that only selects, copies or reorders numbers, as one "take" step.

        The numbers are replaced by their positions 0, 1, 2 and so on, and the Op is run on those.
        Its result then says where each element of the output comes from.
        """
        if type(node.op).__name__ == "MakeVector":
            return self._step("take", *arguments, option=np.arange(len(arguments)))
        if node.outputs[0].type.dtype != "float64":  # a smaller type may not hold the positions
            inputs = enumerate(node.inputs)
            wider = (x.astype("float64") if _is_rearranged(node, at) else x for at, x in inputs)
            node = node.op.make_node(*wider)
        arrays, numbered = list[Traced](), list(arguments)
        for at, argument in enumerate(arguments):
            if _is_rearranged(node, at):
                start = sum(one.example.size for one in arrays)
                arrays.append(array := self._traced(argument))
                numbered[at] = start + np.arange(float(array.example.size)).reshape(array.shape)
            elif isinstance(argument, Traced):  # such as an index that depends on an input
                raise UntranslatableError(str(node.op))
        (positions,) = _perform(node, numbered)
        return self._step("take", *arrays, option=np.asarray(positions).astype(int))

    def _along_axes(self, op: Any, x: Any, *rest: Any) -> Traced:
        """Translate an Op that acts on whole axes, such as a transpose, a sum or a dot product."""
        name, step = type(op).__name__, self._step
        if isinstance(op, DimShuffle):
            kept = [int(axis) for axis in op.new_order if axis != "x"]
            order = [*kept, *(axis for axis in range(x.ndim) if axis not in kept)]
            shape = [1 if axis == "x" else x.shape[axis] for axis in op.new_order]
            return step("reshape", step("transpose", x, option=order), option=shape)
        if isinstance(op, CAReduce):
            for axis in sorted(range(x.ndim) if op.axis is None else op.axis, reverse=True):
                x = step("reduce", x, option=(_operation_name(op.scalar_op), int(axis)))
            return x
        if name == "Dot":
            a, b = self._traced(x), self._traced(rest[0])
            a = step("reshape", a, option=[*a.shape, *[1] * (b.ndim - 1)])
            return step("reduce", step("multiply", a, b), option=("add", a.ndim - b.ndim))
        if name == "CumOp" and op.mode == "add" and x.ndim == 1:
            return step("reduce", step("multiply", np.tri(*x.shape), x), option=("add", 1))
        if name == "Softmax" and x.ndim == 1:
            x = step("exp", step("subtract", x, step("reduce", x, option=("maximum", 0))))
            return step("divide", x, step("reduce", x, option=("add", 0)))
        if isinstance(op, LeastCost):
            return step("paths", rest[0], option=op.paths)
        raise UntranslatableError(str(op))


def _operation_name(scalar_op: Any) -> str:
    name = type(scalar_op).__name__.lower()
    return _RENAMED.get(name, name)


def _is_rearranged(node: Any, at: int) -> bool:
    """Whether an input holds numbers that are rearranged, and not an axis, an index or a shape."""
    name = type(node.op).__name__
    if name == "Join":
        return bool(node.inputs[at].ndim > 0)
    return at < 2 if "IncSubtensor" in name else at == 0


def _examples(values: Sequence[Any]) -> list[Any]:
    return [x.example if isinstance(x, Traced) else x for x in values]


def _checked(node: Any, arguments: list[Any], found: Traced) -> Traced:
    """Return a node's translation, or refuse it if the Op itself gives something else."""
    (expected,) = _perform(node, _examples(arguments))
    same_shape = np.shape(expected) == found.shape
    if not (same_shape and np.allclose(found.example, expected, 1e-6, 1e-12, equal_nan=True)):
        raise UntranslatableError(str(node.op))
    return found


def _perform(node: Any, arguments: list[Any]) -> list[Any]:
    """Evaluate a node on plain arrays, by its Op's own Python code."""
    results: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        with np.errstate(all="ignore"):
            node.op.perform(node, arguments, results)
    except NotImplementedError:
        raise UntranslatableError(str(node.op)) from None
    return [result[0] for result in results]
