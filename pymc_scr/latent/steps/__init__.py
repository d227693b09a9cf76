"""The step methods. Importing this registers them, so that ``pm.sample`` assigns them itself."""

from pymc.step_methods import STEP_METHODS

from pymc_scr.latent.steps.base import LatentStep


class PopulationStep(LatentStep):
    """Samples ``z`` and ``s`` where identities are known, or where nothing is known of them."""

    name = "population"


class IdentityStep(LatentStep):
    """Samples ``z``, ``s``, classes and the owner of each detection or cue."""

    name = "identity"


class TrueCountStep(LatentStep):
    """Samples ``z``, ``s`` and the true counts, as the owner of each unidentified detection."""

    name = "true_count"


class FlankStep(LatentStep):
    """Samples ``z``, ``s`` and the matching of left with right flanks."""

    name = "flank"


STEP_METHODS.extend([PopulationStep, IdentityStep, TrueCountStep, FlankStep])
