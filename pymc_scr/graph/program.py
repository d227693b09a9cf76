"""A tensor expression as plain steps, which a fit can save and NumPy can run without PyMC."""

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
# The steps that only rearrange their arguments, and what their option is.
MOVES: dict[str, Callable[..., Array]] = {
    "reshape": lambda shape, x: x.reshape(shape),
    "transpose": lambda order, x: x.transpose(order),
    "take": lambda index, *arrays: np.concatenate([x.ravel() for x in arrays])[index],
}


class Step(NamedTuple):
    """Beside the above: "input" by name, "constant", "paths", and "reduce" by (ufunc, axis)."""

    operation: str
    arguments: tuple[int, ...] = ()  # earlier steps
    option: Any = None

    def apply(self, *arguments: Array) -> Array:
        if self.operation in MOVES:
            return np.asarray(MOVES[self.operation](self.option, *arguments))
        if self.operation == "paths":
            return self.option.search(*arguments).lengths
        with np.errstate(all="ignore"):
            if self.operation == "reduce":
                return np.asarray(
                    getattr(np, self.option[0]).reduce(*arguments, self.option[1]), float
                )
            return np.asarray(ELEMENTWISE[self.operation](*arguments), float)


@dataclass
class Program:
    steps: list[Step] = field(default_factory=list)
    outputs: list[int] = field(default_factory=list)

    @property
    def inputs(self) -> list[str]:
        return [step.option for step in self.steps if step.operation == "input"]

    def run(self, inputs: Mapping[str, Array]) -> list[Array]:
        values: list[Array] = []
        for step in self.steps:
            if step.operation in ("input", "constant"):
                values.append(
                    np.asarray(
                        inputs[step.option] if step.operation == "input" else step.option, float
                    )
                )
            else:
                values.append(step.apply(*(values[at] for at in step.arguments)))
        return [values[at] for at in self.outputs]

    def to_json(self) -> Any:
        return [[(*step[:2], _encode(step.option)) for step in self.steps], self.outputs]

    @classmethod
    def from_json(cls, value: Any) -> "Program":
        return cls(
            [Step(name, tuple(at), _decode(option)) for name, at, option in value[0]], value[1]
        )


def _encode(option: Any) -> Any:
    if isinstance(option, Paths):
        return {"paths": [_encode(getattr(option, name)) for name in Paths.__dataclass_fields__]}
    if not isinstance(option, np.ndarray):
        return option
    kind = "<i4" if option.dtype.kind in "iu" else "<f8"
    return {
        "kind": kind,
        "shape": option.shape,
        "data": base64.b64encode(option.astype(kind).tobytes()).decode(),
    }


def _decode(option: Any) -> Any:
    if not isinstance(option, dict):
        return option
    if "paths" in option:
        return Paths(*map(_decode, option["paths"]))
    return np.frombuffer(base64.b64decode(option["data"]), option["kind"]).reshape(option["shape"])
