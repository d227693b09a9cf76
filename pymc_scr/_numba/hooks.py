"""Functions that kernels call by their address, so that caller and callee are compiled apart."""

from collections.abc import Callable
from functools import cached_property
from inspect import get_annotations
from types import ModuleType
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from pymc_scr._numba.jit import callback
from pymc_scr._numba.structs import numba_type


class Hook:
    """Decorates a kernel of structs, integers and floats that returns a float.

    It is compiled when its `address` is first asked for, which a struct then holds as an integer.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    @cached_property
    def _compiled(self) -> Any:
        *arguments, _ = get_annotations(self.function).values()
        return callback(self.function, types.float64(*map(numba_type, arguments)))

    @property
    def address(self) -> int:
        return int(self._compiled.address)


def hooks_in(module: ModuleType) -> dict[str, Any]:
    """The addresses of a module's hooks, by name: the fields that every process begins with."""
    return {name: one.address for name, one in vars(module).items() if isinstance(one, Hook)}


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """In a kernel, ``call(address, (a, b))`` calls the hook at an address."""
    plain = [types.int64 if isinstance(one, types.Integer) else one for one in arguments]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.cast(builder, builder.extract_value(args[1], at), given, wanted)
            for at, (given, wanted) in enumerate(zip(arguments, plain, strict=True))
        ]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(address, arguments), generate
