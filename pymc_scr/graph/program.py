"""A formula as a list of NumPy operations, which a fit can save and evaluate without PyMC.

Saved fits hold programs, so an operation must keep its name and its meaning.
"""

import base64
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pymc_scr._support import Array
from pymc_scr.graph.paths import Paths

_UFUNCS = """add subtract multiply divide power negative absolute sign floor trunc sqrt exp expm1
log log1p sin cos tanh arctan2 maximum minimum less less_equal equal not_equal logical_and
logical_or logical_not isnan isinf where"""
ELEMENTWISE: dict[str, Callable[..., Any]] = (
    {name: getattr(np, name) for name in _UFUNCS.split()}
    | {name: getattr(special, name) for name in ("expit", "erf", "erfc", "erfcx", "gammaln")}
    | {"softplus": lambda x: np.logaddexp(0, x)}
)
# The operations that only rearrange numbers. Each takes the step's option, and then its arguments.
REARRANGEMENTS: dict[str, Callable[..., Array]] = {
    "reshape": lambda shape, x: x.reshape(shape),
    "transpose": lambda order, x: x.transpose(order),
    "take": lambda index, *arrays: np.concatenate([x.ravel() for x in arrays])[index],
}


class Step(NamedTuple):
    """One operation of a program, on the results of earlier steps.

    The operation is one of `ELEMENTWISE` or `REARRANGEMENTS`, or else one of these:

    - "input", whose option is the input's name;
    - "constant", whose option is its value;
    - "reduce", such as a sum, whose option is the name of a NumPy ufunc and an axis;
    - "paths", the least-cost distances over a surface of costs, whose option is a `Paths`.
    """

    operation: str
    arguments: tuple[int, ...] = ()  # the numbers of earlier steps
    option: Any = None

    def apply(self, *arguments: Array) -> Array:
        """Return the result of a step that is neither an input nor a constant."""
        if self.operation in REARRANGEMENTS:
            return np.asarray(REARRANGEMENTS[self.operation](self.option, *arguments))
        if self.operation == "paths":
            return self.option.search(*arguments).lengths
        with np.errstate(all="ignore"):
            if self.operation == "reduce":
                ufunc, axis = self.option
                return np.asarray(getattr(np, ufunc).reduce(*arguments, axis), float)
            return np.asarray(ELEMENTWISE[self.operation](*arguments), float)


@dataclass
class Program:
    """Steps in the order in which they run, and the numbers of those that are the outputs."""

    steps: list[Step] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)

    @property
    def inputs(self) -> list[str]:
        """The names of the inputs."""
        return [step.option for step in self.steps if step.operation == "input"]

    def run(self, inputs: Mapping[str, Array]) -> list[Array]:
        """Return the outputs, given the value of each input by its name."""
        values: list[Array] = []
        for step in self.steps:
            if step.operation == "input":
                values.append(np.asarray(inputs[step.option], float))
            elif step.operation == "constant":
                values.append(np.asarray(step.option, float))
            else:
                values.append(step.apply(*(values[at] for at in step.arguments)))
        return [values[at] for at in self.outputs]

    def to_json(self) -> Any:
        return [[(name, at, _encode(option)) for name, at, option in self.steps], self.outputs]

    @classmethod
    def from_json(cls, value: Any) -> "Program":
        steps, outputs = value
        return cls([Step(name, tuple(at), _decode(option)) for name, at, option in steps], outputs)


def _encode(option: Any) -> Any:
    """Return a step's option in a form that JSON can hold. An array becomes base64 text."""
    if isinstance(option, Paths):
        return {"paths": [_encode(getattr(option, name)) for name in Paths.__dataclass_fields__]}
    if not isinstance(option, np.ndarray):
        return option
    kind = "<i4" if option.dtype.kind in "iu" else "<f8"
    data = base64.b64encode(option.astype(kind).tobytes()).decode()
    return {"kind": kind, "shape": option.shape, "data": data}


def _decode(option: Any) -> Any:
    if not isinstance(option, dict):
        return option
    if "paths" in option:
        return Paths(*map(_decode, option["paths"]))
    return np.frombuffer(base64.b64decode(option["data"]), option["kind"]).reshape(option["shape"])
