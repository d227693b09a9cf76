"""A generator of tiny studies, and the properties that every one of them must have.

Drawing, in plain data that knows nothing of the package:
    study       what a study is
    drawing     plans, which hypothesis draws, and how features turn a plan into a study
    fieldwork, evidence, parameters     the features, a few lines each
    pairs       which features have occurred together, and plans for those that have not

The reference, written from the manual, which imports nothing from pymc_scr:
    account     who is who, and why a study may be refused
    reference   an animal's weight and the likelihoods, on top of tests/exact.py
    states      latent populations, made by hand

The package, through its public interface:
    build       from a study to a model
    subject     that model's log density and draws, in the reference's terms

The properties:
    trial       what they share, and how one is registered
    densities   the log density, against the reference
    variants    changes to a study that must change nothing
    results     the functions of a fit, against direct counts
    chains      short chains, against enumeration
    examination putting a plan through them
"""

from tests.studies import fieldwork  # isort: skip  (features apply in the order of these imports)
from tests.studies import evidence, parameters  # isort: skip

__all__ = ["evidence", "fieldwork", "parameters"]
