"""Bayesian spatial capture-recapture in PyMC, for missing, partial or wrong identities."""

from pymc_scr import datasets, plots, simulate
from pymc_scr._support import SCRWarning
from pymc_scr._version import __version__
from pymc_scr.build.centres import centre_of
from pymc_scr.build.pairs import least_cost
from pymc_scr.build.parameters import varying
from pymc_scr.build.population import population
from pymc_scr.data.evidence import Classifier, Genotypes
from pymc_scr.data.sides import single_flank
from pymc_scr.data.space import StateSpace
from pymc_scr.data.survey import Survey
from pymc_scr.data.tags import Tag
from pymc_scr.latent.steps import FlankStep, IdentityStep, PopulationStep, TrueCountStep
from pymc_scr.models.acoustic import acoustic_model
from pymc_scr.models.latent_id import latent_id_model
from pymc_scr.models.random_thinning import random_thinning_model
from pymc_scr.models.scr import conditional_scr_model, scr_model
from pymc_scr.models.spatial_count import spatial_count_model
from pymc_scr.models.spim import spim_model
from pymc_scr.models.telemetry import telemetry_model
from pymc_scr.readers.arrays import read_array
from pymc_scr.readers.camtrap_dp import read_camtrap_dp
from pymc_scr.readers.camtrapr import read_camtrapr
from pymc_scr.readers.multimark import read_multimark
from pymc_scr.readers.oscr import read_oscr
from pymc_scr.readers.records import read_records
from pymc_scr.readers.secr import read_secr
from pymc_scr.readers.secr_objects import read_secr_object
from pymc_scr.readers.secr_writer import write_secr
from pymc_scr.readers.spacecap import read_spacecap
from pymc_scr.readers.wildbook import read_wildbook
from pymc_scr.readers.wildlife_insights import read_wildlife_insights
from pymc_scr.results.account import who_is_who
from pymc_scr.results.identities import (
    catalogue_matches,
    flank_matches,
    owner_probabilities,
    same_animal,
    true_counts,
)
from pymc_scr.results.prediction import predict_density
from pymc_scr.results.predictive import (
    PredictiveCheck,
    ghost_test,
    goodness_of_fit,
    replicate_surveys,
)
from pymc_scr.results.priors import priors
from pymc_scr.results.sensitivity import psi_sensitivity
from pymc_scr.results.spatial import abundance, activity_centres, density_surface
from pymc_scr.results.summary import for_arviz, summary
from pymc_scr.study.results import Study
from pymc_scr.study.runner import run_study

__all__ = [
    "Classifier",
    "FlankStep",
    "Genotypes",
    "IdentityStep",
    "PopulationStep",
    "PredictiveCheck",
    "SCRWarning",
    "StateSpace",
    "Study",
    "Survey",
    "Tag",
    "TrueCountStep",
    "__version__",
    "abundance",
    "acoustic_model",
    "activity_centres",
    "catalogue_matches",
    "centre_of",
    "conditional_scr_model",
    "datasets",
    "density_surface",
    "flank_matches",
    "for_arviz",
    "ghost_test",
    "goodness_of_fit",
    "latent_id_model",
    "least_cost",
    "owner_probabilities",
    "plots",
    "population",
    "predict_density",
    "priors",
    "psi_sensitivity",
    "random_thinning_model",
    "read_array",
    "read_camtrap_dp",
    "read_camtrapr",
    "read_multimark",
    "read_oscr",
    "read_records",
    "read_secr",
    "read_secr_object",
    "read_spacecap",
    "read_wildbook",
    "read_wildlife_insights",
    "replicate_surveys",
    "run_study",
    "same_animal",
    "scr_model",
    "simulate",
    "single_flank",
    "spatial_count_model",
    "spim_model",
    "summary",
    "telemetry_model",
    "true_counts",
    "varying",
    "who_is_who",
    "write_secr",
]
