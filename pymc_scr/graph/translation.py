"""Turn a PyTensor graph into a `Program`, by running it once on example values."""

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

_RENAMED = {
    "sub": "subtract", "mul": "multiply", "truediv": "divide", "pow": "power", "neg": "negative",
    "abs": "absolute", "lt": "less", "le": "less_equal", "eq": "equal", "neq": "not_equal",
    "and": "logical_and", "or": "logical_or", "invert": "logical_not", "switch": "where",
    "sigmoid": "expit", "scalarmaximum": "maximum", "scalarminimum": "minimum",
}  # fmt: skip
_UNCHANGED = ("SpecifyShape", "ScalarFromTensor", "TensorFromScalar", "DeepCopyOp", "Derived")
_MOVING = (
    "Subtensor", "AdvancedSubtensor", "AdvancedSubtensor1", "Join", "MakeVector", "Alloc",
    "Reshape", "IncSubtensor", "AdvancedIncSubtensor", "AdvancedIncSubtensor1", "Repeat",
)  # fmt: skip


class UntranslatableError(Exception):
    """The graph has an Op that a program cannot hold. Its text is that Op's name."""


class Traced:
    """A step's result, and its value at the example."""

    def __init__(self, at: int, example: Array) -> None:
        self.at, self.example, self.shape, self.ndim = at, example, example.shape, example.ndim


class Translator:
    """Whatever does not depend on an input is worked out at once, and is a plain array."""

    def __init__(self, inputs: Mapping[Any, Array]) -> None:
        self.program, self._inputs = Program(), inputs
        self._known: dict[Any, Any] = {}

    def translate(self, output: Any) -> None:
        """Add one more output. If that fails, the program is still whole without it."""
        self.program.outputs.append(self._traced(self._evaluate([output], self._known)[0]).at)

    def _record(self, step: Step, example: Array) -> Traced:
        self.program.steps.append(step)
        return Traced(len(self.program.steps) - 1, np.asarray(example, float))

    def _traced(self, value: Any) -> Traced:
        if isinstance(value, Traced):
            return value
        return self._record(Step("constant", (), np.asarray(value, float)), value)

    def _step(self, operation: str, *arguments: Any, option: Any = None) -> Traced:
        traced = list(map(self._traced, arguments))
        step = Step(operation, tuple(one.at for one in traced), option)
        return self._record(step, step.apply(*(one.example for one in traced)))

    def _evaluate(self, outputs: Sequence[Any], known: dict[Any, Any]) -> list[Any]:
        def value(variable: Any) -> Any:
            if variable not in known and variable in self._inputs:
                known[variable] = self._record(
                    Step("input", (), variable.name), self._inputs[variable]
                )
            elif variable not in known and hasattr(variable, "data"):
                return variable.data
            elif variable not in known and hasattr(variable, "get_value"):
                known[variable] = variable.get_value()
            elif variable not in known:
                raise UntranslatableError(str(variable))
            return known[variable]

        for node in io_toposort([*known, *self._inputs], outputs):
            known.update(
                zip(node.outputs, self._apply(node, list(map(value, node.inputs))), strict=True)
            )
        return list(map(value, outputs))

    def _apply(self, node: Any, arguments: list[Any]) -> list[Any]:
        op, first = node.op, arguments[0] if arguments else None
        if isinstance(op, Blockwise) and not op.batch_ndim(node):
            return self._apply(op.core_op.make_node(*node.inputs), arguments)
        if isinstance(op, OpFromGraph):
            return self._evaluate(
                op.inner_outputs, dict(zip(op.inner_inputs, arguments, strict=True))
            )
        name = type(op).__name__
        if isinstance(op, CheckAndRaise) and name == "CheckParameterValue":
            valid = reduce(partial(self._step, "logical_and"), arguments[1:])
            return [
                self._step("where", valid, first, -np.inf)
                if any(isinstance(x, Traced) for x in arguments)
                else first
            ]
        if name in ("Shape", "Shape_i") or not any(isinstance(x, Traced) for x in arguments):
            return _perform(node, _examples(arguments))
        if isinstance(op, ViewOp | CheckAndRaise) or name in _UNCHANGED:
            return [first]
        if isinstance(op, Elemwise | ScalarOp):
            return [self._elementwise(getattr(op, "scalar_op", op), node, arguments)]
        if name in _MOVING and getattr(op, "set_instead_of_inc", True):
            return [_checked(node, arguments, self._move(node, arguments))]
        return [self._other(node, *arguments)]

    def _elementwise(self, scalar: Any, node: Any, arguments: list[Any]) -> Any:
        name, step, (x, *rest) = type(scalar).__name__.lower(), self._step, arguments
        match name := _RENAMED.get(name, name):
            case "cast" if node.outputs[0].type.dtype == "bool":
                return step("not_equal", x, 0.0)
            case "identity" | "cast":
                return step("trunc", x) if "int" in node.outputs[0].type.dtype else x
            case "second":
                zeros = np.zeros(
                    np.broadcast_shapes(
                        *map(np.shape, (getattr(one, "example", one) for one in arguments))
                    )
                )
                return (
                    step("add", rest[0], zeros) if isinstance(rest[0], Traced) else rest[0] + zeros
                )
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
                return reduce(lambda a, b: step(name, a, b), arguments)
        if name not in ELEMENTWISE:
            raise UntranslatableError(name)
        return step(name, *arguments)

    def _move(self, node: Any, arguments: list[Any]) -> Traced:
        """Run an Op that only rearranges numbers on their positions instead."""
        moved, numbered = list[Traced](), []
        if type(node.op).__name__ == "MakeVector":
            return self._step("take", *arguments, option=np.arange(len(arguments)))
        if node.outputs[0].type.dtype != "float64":  # a smaller type may not hold the positions
            inputs = enumerate(node.inputs)
            node = node.op.make_node(
                *(x.astype("float64") if _is_moved(node, at) else x for at, x in inputs)
            )
        for at, argument in enumerate(arguments):
            if _is_moved(node, at):
                start = sum(one.example.size for one in moved)
                moved.append(self._traced(argument))
                argument = start + np.arange(moved[-1].example.size, dtype=float).reshape(
                    moved[-1].shape
                )
            elif isinstance(argument, Traced):
                raise UntranslatableError(str(node.op))
            numbered.append(argument)
        return self._step(
            "take", *moved, option=np.asarray(_perform(node, numbered)[0]).astype(int)
        )

    def _other(self, node: Any, x: Any, *rest: Any) -> Traced:
        op, name, step = node.op, type(node.op).__name__, self._step
        if isinstance(op, DimShuffle):
            kept = [int(axis) for axis in op.new_order if axis != "x"]
            order = [*kept, *(axis for axis in range(x.ndim) if axis not in kept)]
            shape = [1 if axis == "x" else x.shape[axis] for axis in op.new_order]
            return step("reshape", step("transpose", x, option=order), option=shape)
        if isinstance(op, CAReduce):
            own = type(op.scalar_op).__name__.lower()
            for axis in sorted(range(x.ndim) if op.axis is None else op.axis, reverse=True):
                x = step("reduce", x, option=(_RENAMED.get(own, own), int(axis)))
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


def _is_moved(node: Any, at: int) -> bool:
    """Whether an input has numbers that are rearranged, and not an axis, an index or a shape."""
    name = type(node.op).__name__
    return node.inputs[at].ndim > 0 if name == "Join" else at < 1 + ("IncSubtensor" in name)


def _examples(arguments: list[Any]) -> list[Any]:
    return [x.example if isinstance(x, Traced) else x for x in arguments]


def _checked(node: Any, arguments: list[Any], found: Traced) -> Traced:
    """Refuse a translation that does not give what the Op itself does."""
    (expected,) = _perform(node, _examples(arguments))
    if np.shape(expected) != found.shape or not np.allclose(
        found.example, expected, 1e-6, 1e-12, equal_nan=True
    ):
        raise UntranslatableError(str(node.op))
    return found


def _perform(node: Any, arguments: list[Any]) -> list[Any]:
    results: list[list[Any]] = [[None] for _ in node.outputs]
    try:
        with np.errstate(all="ignore"):
            node.op.perform(node, arguments, results)
    except NotImplementedError:
        raise UntranslatableError(str(node.op)) from None
    return [result[0] for result in results]
