"""Variables such as N and expected_N, which only report what follows from the others.

Replacing one with ``pm.do`` could not change the likelihood. So `detections` takes them as inputs
that it never reads, and refuses to work once one of them is no longer ours.
"""

from collections.abc import Mapping
from typing import Any

import pytensor.tensor as pt
from pymc.pytensorf import collect_default_updates
from pytensor.compile.ops import TypeCastingOp, ViewOp
from pytensor.graph.basic import Apply
from pytensor.scalar import Identity

from pymc_scr._compat import Differentiable
from pymc_scr.graph.callers import called_by
from pymc_scr.graph.ops import Draw


class Derived(TypeCastingOp, Differentiable):
    """Returns its input, and is not rewritten away as other such Ops are."""

    def make_node(self, value: Any) -> Apply:
        value = pt.as_tensor(value)
        return Apply(self, [value], [value.type()])

    def infer_shape(self, *arguments: Any) -> Any:
        return arguments[-1]

    def do_constant_folding(self, fgraph: Any, node: Apply) -> bool:
        return False

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> Any:
        return cotangents


def _is_derived(variable: Any) -> bool:
    op = getattr(variable.owner, "op", None)
    if isinstance(op, ViewOp) or isinstance(getattr(op, "scalar_op", None), Identity):
        return _is_derived(variable.owner.inputs[0])
    return isinstance(op, Derived)


class DrawWithDerived(Draw):
    """A random variable whose last inputs are a population's derived."""

    derived: tuple[str, ...] = ()

    def dist_with_derived(self, derived: Mapping[str, Any], *inputs: Any) -> Any:
        self.derived = tuple(derived)
        return self.dist(*inputs, *derived.values())

    def without_derived(self, inputs: Any) -> Any:
        return inputs[: len(inputs) - len(self.derived)]

    def check_derived(self, inputs: Any) -> None:
        for name, variable in zip(reversed(self.derived), reversed(inputs), strict=False):
            if not _is_derived(variable):
                raise ValueError(
                    f"{name!r} only reports what follows from the model's other variables, so "
                    "giving it a value cannot change the likelihood. Intervene on those, such as "
                    "density, psi or density_surface, or add a term of your own on it."
                )

    def update(self, node: Apply) -> dict[Any, Any]:
        # PyMC asks for this before it compiles any draws. So do rewrites, which cannot refuse.
        if called_by(collect_default_updates):
            self.check_derived(node.inputs)
        return super().update(node)
