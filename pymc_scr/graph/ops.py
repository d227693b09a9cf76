"""PyTensor Ops that call our own Python functions, so that a model can use them on any backend.

PyTensor's numba backend compiles a graph and caches the result. An Op that held its survey as
constants would be compiled again for each survey. So a `Callback` is found at run time through a
token, a random number that is an input of the graph, and the cached code serves every survey.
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
    """Return a tensor for a fixed value that is read at run time, and not compiled into the graph.

    Its name is random because nutpie needs the names to be unique.
    """
    return pytensor.shared(value, name=f"scr_{secrets.randbits(62)}", shape=value.shape)


class Callback(Differentiable):
    """Computes `function(*inputs)`, which returns arrays of the given tensor types.

    Its gradient is zero, which is right for a function whose values are whole numbers. A subclass
    for any other function overrides `pullback`.
    """

    def __init__(self, function: Callable[..., Sequence[Array]], types: Sequence[Any]) -> None:
        self.function, self.types, self.token = function, list(types), secrets.randbits(62)
        _CALLBACKS[self.token] = self

    def __reduce__(self) -> Any:
        return _restore, (type(self), self.token, vars(self))

    def __str__(self) -> str:
        return getattr(self.function, "__name__", type(self).__name__)

    def apply(self, *inputs: Any) -> list[Any]:
        """Return the output tensors for these inputs, before which the token is added."""
        return self(as_input(np.array(self.token)), *inputs, return_list=True)

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, list(map(pt.as_tensor, inputs)), [make() for make in self.types])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.function(*inputs[1:]), strict=True):
            output[0] = value

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [x.zeros_like(dtype="float64") for x in inputs]


class LogDensity(Callback):
    """A callback that returns log densities, and then the gradient of their sum.

    The gradient is one array for each of the first inputs, which are the parameters. The other
    inputs have none. Nor are there second derivatives, or a gradient for an unequally weighted sum.
    """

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
    """Unpickle a callback. If this process already has the one with that token, return that."""
    op = _CALLBACKS.get(token)
    if op is None:
        op = _CALLBACKS[token] = object.__new__(cls)
        op.__dict__.update(fields)
    return op


def _run(inputs: tuple[Array, ...]) -> Any:
    """Call the callback whose token is the first input."""
    outputs = _CALLBACKS[int(inputs[0])].function(*inputs[1:])
    return tuple(outputs) if len(outputs) > 1 else outputs[0]


def _numba_types(variables: Sequence[Any]) -> Any:
    """Return the numba type of an Op's outputs, each of which is an array or a generator."""
    types = [
        numba.types.Array(numba.from_dtype(np.dtype(v.dtype)), v.ndim, "C")
        if isinstance(v.type, pt.TensorType)
        else numba.types.npy_rng
        for v in variables
    ]
    return numba.types.Tuple(types) if len(types) > 1 else types[0]


@numba_basic.register_funcify_and_cache_key(Callback)
def _compile_callback(op: Callback, node: Apply, **kwargs: Any) -> tuple[Any, str]:
    """Give the numba backend a function that calls back into Python, and its key in the cache."""
    returned = _numba_types(node.outputs)

    @numba_basic.numba_njit
    def callback(*inputs: Any) -> Any:
        with numba.objmode(outputs=returned):
            outputs = _run(inputs)
        return outputs

    key = f"{__name__} {__version__} {len(node.inputs)} {returned}"
    return callback, hashlib.sha256(key.encode()).hexdigest()


class Draw(MeasurableOp, RNGConsumerOp, Differentiable):
    """A random variable of fixed shape, drawn in Python by a subclass's `draw`.

    As with PyTensor's own, its first input is a generator, and its outputs are the generator's next
    state and the draw.
    """

    default_output = 1
    _stream: int | None = -1

    def __init__(self, name: str, tensor_type: Any) -> None:
        self.name, self.tensor_type, self.ndim_supp = name, tensor_type, tensor_type.ndim
        self._print_name = (name, rf"\operatorname{{{name}}}")

    def draw(self, rng: np.random.Generator, *inputs: Array) -> Array:
        """Return one draw, given the values of the inputs."""
        raise NotImplementedError

    def first_of_call(self, rng: np.random.Generator) -> bool:
        """Whether this is asked for the first time since PyMC seeded the generator.

        It lets a warning be given once in each call of a PyMC function, and not for every draw.
        """
        stream = rng.bit_generator.state["state"].get("inc")  # seeding changes it; drawing does not
        first, self._stream = stream != self._stream, stream
        return bool(first)

    def __str__(self) -> str:
        return self.name

    def dist(self, *inputs: Any) -> Any:
        """Return the random variable for these inputs, not yet registered in any model."""
        return self(shared_rng(), *inputs)

    def make_node(self, rng: Any, *inputs: Any) -> Apply:
        return Apply(self, [rng, *map(pt.as_tensor, inputs)], [rng.type(), self.tensor_type()])

    def update(self, node: Apply) -> dict[Any, Any]:
        """Tell PyMC which output replaces the generator after each draw."""
        return {node.inputs[0]: node.outputs[0]}

    def advance(self, inputs: Sequence[Any]) -> tuple[np.random.Generator, Array]:
        """Return the next generator and a draw, leaving the given generator as it was."""
        rng = np.random.Generator(type(inputs[0].bit_generator)(0))
        rng.bit_generator.state = inputs[0].bit_generator.state
        return rng, np.array(self.draw(rng, *inputs[1:]), self.tensor_type.dtype, order="C")

    def perform(self, node: Apply, inputs: list[Any], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = self.advance(inputs)

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [grad_not_implemented(self, at, x) for at, x in enumerate(inputs)]


@numba_basic.register_funcify_and_cache_key(Draw)
def _compile_draw(op: Draw, node: Apply, **kwargs: Any) -> tuple[Any, None]:
    """Give the numba backend a function that draws in Python. It holds the Op, so is not cached."""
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
    """Refuse any value of `detections` but the survey's, as the log density does not read it."""
    if not (isinstance(value, Constant) and np.array_equal(value.data, data)):
        raise ValueError(
            "`detections` summarises the survey that the model was built from, and cannot be given "
            "other values. Build a model from another Survey instead."
        )
