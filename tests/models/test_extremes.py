"""Inputs whose likelihoods are too small for a float."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_scr as scr
from tests.helpers import step_at_start, table

SURVEY = scr.Survey(
    table("detector; a; a; b; b"), table("detector x y; a 0 0; b 1 0"), "count", n_occasions=1
)


@pytest.mark.parametrize(("replicates", "dropout"), [(1500, 0.3), (90, 1 - 1e-9)])
def test_many_readings_or_absurd_error_rates_still_tell_animals_apart(replicates, dropout):
    """The second could be pooled at any likely rate, but not at this one."""
    true = {0: "AG", 1: "AG", 2: "CT", 3: "CT"}
    rows = [
        (sample, "L1", *(alleles if at % 3 else alleles[at % 2] * 2))
        for sample, alleles in true.items()
        for at in range(replicates)
    ]
    frame = pd.DataFrame(rows, columns=["sample", "locus", "allele_1", "allele_2"])
    genotypes = scr.Genotypes(frame, dropout=dropout, false_allele=1e-12)
    model = scr.latent_id_model(
        SURVEY,
        scr.StateSpace.rectangle(SURVEY, 1),
        lam0=1,
        sigma=0.5,
        density=pm.Gamma.dist(4, 4),
        M=40,
        marks=[genotypes],
    )
    step, point = step_at_start(model, rng=1)
    owners = np.array([(point := step.step(point)[0])["identity"] for _ in range(60)])[30:]
    assert (owners[:, 0] != owners[:, 2]).all() and (owners[:, 0] == owners[:, 1]).any()
