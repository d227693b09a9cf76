"""PyTensor Ops that call back into Python, on every backend.

Under the numba backend, an Op that held its survey as constants would be compiled again for each
survey. These are found at run time through a token instead, so their compiled graphs are cached.
"""

import hashlib
import secrets
import weakref
from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor
import pytensor.tensor as pt
from pymc.logprob.abstract import MeasurableOp
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply, Constant
from pytensor.link.numba.dispatch import basic as numba_basic
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor.random.op import RNGConsumerOp

from pymc_scr._compat import Differentiable, shared_rng
from pymc_scr._support import Array
from pymc_scr._version import __version__

_CALLBACKS: weakref.WeakValueDictionary[int, "Callback"] = weakref.WeakValueDictionary()


def as_input(value: Array) -> Any:
    """A fixed value that is not compiled into the graph. nutpie needs its name to be unique."""
    return pytensor.shared(value, name=f"scr_{secrets.randbits(62)}", shape=value.shape)


class Callback(Differentiable):
    """Computes `function(*inputs)`, a tuple of arrays of the given types. It has no gradient."""

    def __init__(self, function: Callable[..., Sequence[Array]], types: Sequence[Any]) -> None:
        self.function, self.types, self.token = function, list(types), secrets.randbits(62)
        _CALLBACKS[self.token] = self

    def __reduce__(self) -> Any:
        return _restore, (type(self), self.token, vars(self))

    def __str__(self) -> str:
        return getattr(self.function, "__name__", type(self).__name__)

    def apply(self, *inputs: Any) -> list[Any]:
        return self(as_input(np.array(self.token)), *inputs, return_list=True)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(map(pt.as_tensor, inputs)), [kind() for kind in self.types])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.function(*inputs[1:]), strict=True):
            output[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [x.zeros_like(dtype="float64") for x in inputs]  # every such function is a step


class LogDensity(Callback):
    """A callback that returns log densities, then the gradient of their sum by its first inputs."""

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        weight, *second_order = cotangents
        found = [grad_not_implemented(self, at, x) for at, x in enumerate(inputs)]
        if all(isinstance(cotangent.type, DisconnectedType) for cotangent in second_order):
            if weight.ndim:
                check = CheckAndRaise(NotImplementedError, "Animals cannot be weighted unequally.")
                weight = check(weight[0], pt.all(pt.eq(weight, weight[0])))
            found[1 : len(outputs)] = [weight * gradient for gradient in outputs[1:]]
        return found


def _restore(cls: type[Callback], token: int, fields: dict[str, Any]) -> Callback:
    """Unpickle a callback, as the living one if this process has it."""
    op = _CALLBACKS.get(token)
    if op is None:
        op = _CALLBACKS[token] = object.__new__(cls)
        op.__dict__.update(fields)
    return op


def _run(inputs: tuple[Array, ...]) -> Any:
    outputs = _CALLBACKS[int(inputs[0])].function(*inputs[1:])
    return tuple(outputs) if len(outputs) > 1 else outputs[0]


def _numba_types(variables: Sequence[Any]) -> Any:
    types = [
        numba.types.Array(numba.from_dtype(np.dtype(v.dtype)), v.ndim, "C")
        if isinstance(v.type, pt.TensorType)
        else numba.types.npy_rng
        for v in variables
    ]
    return numba.types.Tuple(types) if len(types) > 1 else types[0]


@numba_basic.register_funcify_and_cache_key(Callback)
def _compile_callback(op: Callback, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    returned = _numba_types(node.outputs)

    @numba_basic.numba_njit
    def callback(*inputs: Any) -> Any:
        with numba.objmode(outputs=returned):
            outputs = _run(inputs)
        return outputs

    key = f"{__name__} {__version__} {len(node.inputs)} {returned}"
    return callback, hashlib.sha256(key.encode()).hexdigest()


class Draw(MeasurableOp, RNGConsumerOp, Differentiable):
    """A random variable of fixed shape, drawn in Python by `draw`."""

    default_output = 1
    _stream: int | None = -1

    def __init__(self, name: str, kind: Any) -> None:
        self.name, self.kind, self.ndim_supp = name, kind, kind.ndim
        self._print_name = (name, rf"\operatorname{{{name}}}")

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        raise NotImplementedError

    def first_of_call(self, rng: np.random.Generator) -> bool:
        """Whether this is asked for the first time since PyMC seeded the generator."""
        stream = rng.bit_generator.state["state"].get("inc")  # which drawing does not change
        first, self._stream = stream != self._stream, stream
        return bool(first)

    def __str__(self) -> str:
        return self.name

    def dist(self, *inputs: Any) -> Any:
        return self(shared_rng(), *inputs)

    def make_node(self, rng: Any, *inputs: Any) -> Apply:
        return Apply(self, [rng, *map(pt.as_tensor, inputs)], [rng.type(), self.kind()])

    def update(self, node: Apply) -> dict[Any, Any]:
        return {node.inputs[0]: node.outputs[0]}

    def advance(self, inputs: Sequence[Any]) -> tuple[np.random.Generator, Array]:
        """Return the next generator and a draw, leaving the given generator as it was."""
        rng = np.random.Generator(type(inputs[0].bit_generator)(0))
        rng.bit_generator.state = inputs[0].bit_generator.state
        return rng, np.array(self.draw(rng, *inputs[1:]), self.kind.dtype, order="C")

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self.advance(inputs)

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [grad_not_implemented(self, at, x) for at, x in enumerate(inputs)]


@numba_basic.register_funcify_and_cache_key(Draw)
def _compile_draw(op: Draw, node: Apply, **kwargs: Any) -> tuple[Any, None]:
    returned = _numba_types(node.outputs)

    def advance(inputs: Any) -> Any:
        return op.advance(inputs)

    @numba_basic.numba_njit
    def draw(*inputs: Any) -> Any:
        with numba.objmode(outputs=returned):
            outputs = advance(inputs)
        return outputs

    return draw, None


def check_observed(value: Any, data: Array) -> None:
    """Refuse a logp that would be silently wrong for other data than the survey's."""
    if not (isinstance(value, Constant) and np.array_equal(value.data, data)):
        raise ValueError(
            "`detections` summarises the survey that the model was built from, and cannot be given "
            "other values. Build a model from another Survey instead."
        )
