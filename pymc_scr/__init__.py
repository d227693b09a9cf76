from pymc_scr._support import SCRWarning
from pymc_scr._version import __version__
from pymc_scr.data.marks import Tag
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.models.acoustic import acoustic_model
from pymc_scr.models.latent_id import latent_id_model
from pymc_scr.models.parameters import varying
from pymc_scr.models.random_thinning import random_thinning_model
from pymc_scr.models.scr import conditional_scr_model, scr_model
from pymc_scr.models.spatial_count import spatial_count_model
from pymc_scr.models.spim import spim_model
from pymc_scr.steps import FlankStep, IdentityStep, PopulationStep, TrueCountStep
