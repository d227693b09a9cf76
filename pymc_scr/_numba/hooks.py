"""`Hook`, a compiled function that a kernel calls without knowing which function it is.

The sampler needs the likelihood of each survey, which depends on the kind of survey. If it called
those functions by name, it would have to be compiled again for every combination of kinds. Instead,
each observation process stores the addresses of its hooks in its struct, and the sampler calls
whatever is at those addresses. The sampler is thus compiled once, and a process only if it is used.
"""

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
    """A decorator for a function that kernels call by its address.

    The function's arguments must be annotated as structs, integers or floats, and it must return a
    float. It is compiled when its `address` is first asked for.
    """

    def __init__(self, function: Callable[..., float]) -> None:
        self.function, self.__doc__ = function, function.__doc__

    @cached_property
    def _compiled(self) -> Any:
        *arguments, _ = get_annotations(self.function).values()
        return callback(self.function, types.float64(*map(numba_type, arguments)))

    @property
    def address(self) -> int:
        """The address of the machine code, which is valid only in this Python process."""
        return int(self._compiled.address)


def hooks_in(module: ModuleType) -> dict[str, Any]:
    """Return the addresses of a module's hooks by name, to fill in the struct of a process."""
    return {name: one.address for name, one in vars(module).items() if isinstance(one, Hook)}


@intrinsic
def call(typing_context: Any, address: Any, arguments: Any) -> Any:
    """In a kernel, ``call(address, (a, b))`` calls the hook at an address with `a` and `b`.

    Nothing checks the arguments, so they must match the hook's annotations in number and type.
    """
    plain = [types.int64 if isinstance(one, types.Integer) else one for one in arguments]

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = [
            context.cast(builder, builder.extract_value(args[1], at), given, wanted)
            for at, (given, wanted) in enumerate(zip(arguments, plain, strict=True))
        ]
        kind = ir.FunctionType(ir.DoubleType(), [value.type for value in values])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)

    return types.float64(address, arguments), generate
