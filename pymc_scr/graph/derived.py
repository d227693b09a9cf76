"""Derived quantities, such as N and expected_N, which follow from a model's other variables.

The likelihood does not read them, so replacing one with ``pm.do`` would silently change nothing.
To catch that, each is wrapped in the Op `Derived`, and `detections` takes them all as extra inputs.
It refuses to work once one of those inputs has lost its wrapper.
"""

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt
from pytensor.compile.ops import TypeCastingOp, ViewOp
from pytensor.graph.basic import Apply
from pytensor.scalar import Identity

from pymc_scr._compat import Differentiable
from pymc_scr.graph.call_stack import check_if_compiling_draws
from pymc_scr.graph.ops import Draw


class Derived(TypeCastingOp, Differentiable):
    """Marks a derived quantity. It returns its input, but PyTensor does not optimise it away."""

    def make_node(self, value: Any) -> Apply:
        value = pt.as_tensor(value)
        return Apply(self, [value], [value.type()])

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1]  # the shapes of the inputs

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return cotangents


def _is_derived(variable: Any) -> bool:
    """Whether a variable is marked as derived, or is a plain copy of one that is."""
    op = getattr(variable.owner, "op", None)
    if isinstance(op, ViewOp) or isinstance(getattr(op, "scalar_op", None), Identity):
        return _is_derived(variable.owner.inputs[0])
    return isinstance(op, Derived)


class DrawWithDerived(Draw):
    """A random variable whose last inputs are its population's derived quantities."""

    derived: tuple[str, ...] = ()  # their names

    def dist_with_derived(self, derived: Mapping[str, Any], *inputs: Any) -> Any:
        """Return the random variable, given the derived quantities by name and its own inputs."""
        self.derived = tuple(derived)
        return self.dist(*inputs, *derived.values())

    def without_derived(self, inputs: Any) -> Any:
        return inputs[: len(inputs) - len(self.derived)]

    def check_derived(self, inputs: Any) -> None:
        """Refuse inputs among which a derived quantity has been replaced."""
        for name, variable in zip(reversed(self.derived), reversed(inputs), strict=False):
            if not _is_derived(variable):
                raise ValueError(
                    f"{name!r} only reports what follows from the model's other variables, so "
                    "giving it a value cannot change the likelihood. Intervene on those, such as "
                    "density, psi or density_surface, or add a term of your own on it."
                )

    def update(self, node: Apply) -> dict[Any, Any]:
        # PyMC calls this before it compiles any draws, which is the time to refuse. PyMC's graph
        # rewrites call it too, and must not be given an error.
        check_if_compiling_draws(lambda: self.check_derived(node.inputs))
        return super().update(node)
