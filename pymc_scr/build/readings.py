"""The parameters of marks that may be wrong."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
import xarray as xr

from pymc_scr._support import Array
from pymc_scr.build.marks import Evidence, MarkRegistry
from pymc_scr.build.parameters import (
    Parameter,
    Resolved,
    Varying,
    add_input,
    resolve,
    resolve_named,
    varying,
)
from pymc_scr.build.priors import CLASS, RULES
from pymc_scr.build.scope import Scope
from pymc_scr.data import limits
from pymc_scr.data.alleles import check_alleles, mark_of, outcome_chances
from pymc_scr.data.evidence import Classifier, Genotypes, amplifications_of, likelihoods_of
from pymc_scr.data.marks import class_label, mark_values
from pymc_scr.data.spelling import warn_of_alike
from pymc_scr.observation.common.readings import table_of
from pymc_scr.spec.survey import SurveySpec

Misread = Mapping[str, Parameter] | None


def add_evidence(scope: Scope, evidence: Sequence[Evidence]) -> None:
    """Add the marks that are more than a column. The spec has its tags already."""
    registry = scope.registry
    for tag in getattr(scope.spec, "tags", ()):
        registry.read(scope.naming.name, {f"wearers of {tag.column}": tag.wearers.filter(["sex"])})
    for one in evidence:
        if isinstance(one, Classifier):
            likelihoods_of(one, scope.tables["detections"])
            registry.declare([one.mark])
            registry.classified.setdefault(one.mark, set()).update(one.columns)
            scope.update(classifiers=(*scope.spec.classifiers, one))
        elif isinstance(one, Genotypes):
            _add_genotypes(scope, one)


def _add_genotypes(scope: Scope, genotypes: Genotypes) -> None:
    """Add a mark for each locus, and the chances of each outcome of an amplification."""
    if scope.spec.amplifications is not None or scope.spec.identity not in ("partial", "thinned"):
        raise ValueError("Give one Genotypes, to latent_id_model or random_thinning_model.")
    table = amplifications_of(genotypes, scope.spec.survey)
    scope.update(amplifications=table)
    for locus, own in table.groupby("locus", sort=False):
        scope.registry.declare([mark := mark_of(str(locus))])
        scope.registry.alleles.setdefault(mark, set()).update(own["allele_1"], own["allele_2"])
        scope.registry.equilibrium |= {mark} if genotypes.equilibrium else set()
        check_alleles(str(locus), len(scope.registry.alleles[mark]))
    _check_together(scope.registry, table)
    rates, qualities = [], scope.spec.coords["quality"]
    for name in ("dropout", "false_allele"):
        over = RULES[name].over[len(qualities) == 1 :]
        given = getattr(genotypes, name)
        resolved = resolve_named(scope, name, varying(by=over) if given is None else given)
        order = [
            resolved.dims.index(dim) if dim in resolved.dims else "x"
            for dim in RULES["false_allele"].over
        ]
        rates.append(
            add_input(scope, name, resolved).dimshuffle(order) + np.zeros((len(qualities), 2))
        )
    chances = pt.stack(outcome_chances(rates[0][:, 0], [rates[1][:, 0], rates[1][:, 1]]), axis=1)
    scope.keep_working("amplification", chances, ("quality", "outcome"))


def _check_together(registry: MarkRegistry, latest: pd.DataFrame) -> None:
    """Check the genotypes of all the surveys so far, which share their loci."""
    found = (source.amplifications for source in registry.sources if isinstance(source, SurveySpec))
    tables = [table for table in (*found, latest) if table is not None]
    if len(tables) > 1:
        warn_of_alike("the surveys' loci", (x for one in tables for x in one["locus"].unique()))
    samples = sum(table["row"].nunique() for table in tables)
    possible = sum(len(own) * (len(own) + 1) // 2 for own in registry.alleles.values())
    if samples * possible > limits.SAMPLE_GENOTYPES:
        raise ValueError(
            f"{samples:,} samples times {possible:,} possible genotypes is over the limit of "
            f"{limits.SAMPLE_GENOTYPES:,}. Pool the rarest alleles, or leave out loci with loci=."
        )


def even_table(chance: Any, n: int) -> Any:
    """True by seen class, where a reading is wrong with some chance, evenly over the others."""
    return np.eye(n) * (1 - chance) + (1 - np.eye(n)) * chance / (n - 1)


def chance_table(spec: Any, mark: str, chance: Any) -> Any:
    """True by seen class, from one chance. A tag may be overlooked, but is never imagined."""
    if is_tag(spec, mark):
        return np.eye(2) + np.array([[-1.0, 1.0], [0.0, 0.0]]) * chance
    return even_table(chance, len(spec.coords[mark]))


def is_tag(spec: Any, column: str) -> bool:
    return any(tag.column == column for tag in spec.tags)


def resolve_misread(scope: Scope, mark: str, given: Parameter) -> Resolved:
    """Work out a chance, or a table of true by seen classes."""
    name, dims = f"{mark}_misread", (mark, f"{mark}_seen")
    if not is_tag(scope.spec, mark):
        scope.admit(name, [mark], [CLASS])
    if len(levels := scope.spec.coords[mark]) < 2 or mark in scope.registry.values:
        raise ValueError(f"misread needs a mark with two or more classes, which {mark!r} is not.")
    if isinstance(given, Mapping | pd.DataFrame):
        table = given if isinstance(given, pd.DataFrame) else pd.DataFrame(dict(given)).T.fillna(0)
        labels = [[class_label(mark, one) for one in axis] for axis in table.axes]
        given = xr.DataArray(table.to_numpy(), labels, dims)
    if isinstance(given, str | Varying):
        raise ValueError(f"{name} must be one chance, or a table of true by seen classes.")
    if not getattr(given, "ndim", isinstance(given, list | tuple)):
        return resolve(scope, name, given, RULES["misread"])
    resolved = resolve(scope, name, varying(given, by=dims), replace(RULES["misread"], over=dims))
    sums: Array = (
        resolved.value.sum(axis=1) if isinstance(resolved.value, np.ndarray) else np.ones(1)
    )
    for at in np.flatnonzero(np.abs(sums - 1) > 1e-6):
        raise ValueError(
            f"misread: the row for a true {mark} of {levels[at]!r} sums to {sums[at]:.6g}, not 1."
        )
    return resolved


def add_misreading(scope: Scope, misread: Misread) -> None:
    """Add, for each mark that may be misread, its table of true by seen classes."""
    if not isinstance(misread, Mapping | None):
        raise TypeError("misread must map marks to chances, as in misread={'sex': 0.05}.")
    for mark, given in (misread or {}).items():
        if mark_values(scope.tables["detections"], mark) is None:
            raise ValueError(
                f"misread needs a column {mark!r} in the detections. What the individuals table "
                "says is taken as certain."
            )
        resolved, dims = resolve_misread(scope, mark, given), (mark, f"{mark}_seen")
        tensor = add_input(scope, f"{mark}_misread", resolved)
        if resolved.dims:
            scope.keep(table_of(mark), f"{mark}_misread", tensor, dims)
        else:
            scope.keep_working(table_of(mark), chance_table(scope.spec, mark, tensor), dims)
        typical = resolved.value if isinstance(resolved.value, np.ndarray) else np.array(0.1)
        table = typical if typical.ndim else chance_table(scope.spec, mark, typical)
        scope.update(misread=scope.spec.misread | {mark: table.tolist()})
