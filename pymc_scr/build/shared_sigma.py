"""Notice one sigma for fixes and for a detection function that it does not suit."""

from collections.abc import Sequence
from itertools import product
from typing import Any

from pytensor.compile.ops import TypeCastingOp
from pytensor.scalar import Cast, Identity
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.shape import SpecifyShape

from pymc_scr._support import warn
from pymc_scr.build.builder import PartBuilder
from pymc_scr.spec.survey import SurveySpec


def warn_of_shared_sigma(sources: Sequence[PartBuilder]) -> None:
    """A sigma that the user has converted, as in ``0.6 * sigma``, is not shared."""
    having = [source for source in sources if "sigma" in source.tensors]
    collars = [source for source in having if not isinstance(source.spec, SurveySpec)]
    surveys = [
        source for source in having if source not in collars and source.spec.curve != "halfnormal"
    ]
    for collar, survey in product(collars, surveys):
        if _source(collar.tensors["sigma"]) is _source(survey.tensors["sigma"]):
            warn(
                f"{collar.scope.naming.name!r} and {survey.scope.naming.name!r} share sigma, but "
                f"the sd of a fix is the sigma of a half-normal, and not of "
                f"detection={survey.spec.detection!r}. That biases density. Use a half-normal, or "
                "give each its own sigma."
            )


def _source(tensor: Any) -> Any:
    """The variable of which a tensor is only a copy."""
    op = getattr(tensor.owner, "op", None)
    copies = (TypeCastingOp, DimShuffle, SpecifyShape, Identity, Cast)
    return (
        _source(tensor.owner.inputs[0])
        if isinstance(getattr(op, "scalar_op", op), copies)
        else tensor
    )
