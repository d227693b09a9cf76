"""The step methods. Importing this registers them, so that ``pm.sample`` assigns them itself."""

from pymc.step_methods import STEP_METHODS

from pymc_scr._docstrings import shared_arguments
from pymc_scr.latent.steps.base import ARGUMENTS, LatentStep


@shared_arguments(ARGUMENTS)
class PopulationStep(LatentStep):
    """Step method for ``z``, ``s`` and any classes, where identities are known.

    ``pm.sample`` assigns it without being asked, and passes it the options in ``population=``.

    Parameters
    ----------
    """

    name = "population"


@shared_arguments(ARGUMENTS)
class IdentityStep(LatentStep):
    """Step method for ``z``, ``s``, any classes, and the owner of each detection or cue.

    ``pm.sample`` assigns it without being asked, and passes it the options in ``identity=``.

    Parameters
    ----------
    """

    name = "identity"


@shared_arguments(ARGUMENTS)
class TrueCountStep(LatentStep):
    """Step method for ``z``, ``s``, any classes, and the true counts under random thinning.

    The true counts are stored as the owner of each unidentified detection. ``pm.sample`` assigns
    the step without being asked, and passes it the options in ``true_count=``.

    Parameters
    ----------
    """

    name = "true_count"


@shared_arguments(ARGUMENTS)
class FlankStep(LatentStep):
    """Step method for ``z``, ``s``, any classes, and the matching of left with right flanks.

    ``pm.sample`` assigns it without being asked, and passes it the options in ``flank=``.

    Parameters
    ----------
    """

    name = "flank"


STEP_METHODS.extend([PopulationStep, IdentityStep, TrueCountStep, FlankStep])
