"""Add a population's animals to the model, latent or integrated out, and the data given them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pytensor.tensor as pt

from pymc_scr._support import warn
from pymc_scr._version import __version__
from pymc_scr.build.abundance import PopulationBuilder
from pymc_scr.build.builder import PartBuilder
from pymc_scr.build.shared_sigma import warn_of_shared_sigma
from pymc_scr.data import limits
from pymc_scr.data.storage import storable
from pymc_scr.identity.account import settle_account
from pymc_scr.identity.doubts import check_account
from pymc_scr.identity.merging import merge
from pymc_scr.identity.resighting import warn_of_missing_tags
from pymc_scr.identity.slips import warn_of_slips
from pymc_scr.latent import distributions
from pymc_scr.latent.capacity import choose_capacity, guess_sigma, guess_sizes
from pymc_scr.latent.population import Population
from pymc_scr.marginal import likelihood
from pymc_scr.marginal.distributions import HistoriesRV, ScoreRV, realised_n
from pymc_scr.marginal.nodes import choose_spacing
from pymc_scr.observation import process_of
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec import saved
from pymc_scr.spec.model import ModelSpec


class Assembly:
    """A population and its parts, with all their parameters in place."""

    def __init__(self, own: PopulationBuilder, sources: Sequence[PartBuilder]) -> None:
        self.own, self.sources, self.scope = own, sources, own.scope
        model_spec = self._lay_out()
        self.titles = [source.scope.naming.name or source.spec.factory for source in sources]
        _check_tags(model_spec)
        account = settle_account(model_spec, self.titles)
        self.groupings = [source.group(source.spec) for source in sources]
        self.roster = merge(model_spec, account, self.groupings)
        self.tensors = [tensor for one in (own, *sources) for tensor in one.tensors.values()]
        self.joint = len(sources) > 1
        self._check_evidence()

    def _lay_out(self, **changes: Any) -> ModelSpec:
        """Change the population's spec, and give every builder its place in the whole."""
        self.model_spec = ModelSpec(
            replace(self.own.spec, **changes), [source.spec for source in self.sources]
        )
        for builder, block in zip((self.own, *self.sources), self.model_spec.blocks, strict=True):
            builder.scope.spec = block
        self.processes = list(map(process_of, self.model_spec.sources))
        return self.model_spec

    def _check_evidence(self) -> None:
        warn_of_slips(dict(zip(self.titles, self.model_spec.sources, strict=True)))
        warn_of_shared_sigma(self.sources)
        check_account(self.roster.account)
        warn_of_missing_tags(self.roster)
        for title, source in zip(self.titles, self.model_spec.sources, strict=True):
            others = [
                one
                for one in self.model_spec.sources
                if one is not source and one.columns and {*one.covered} & {*source.covered}
            ]
            if others and np.any(source.records.get("died", False)):
                warn(
                    f"An animal died in {title!r}, but the other surveys count it as alive "
                    "throughout, which lowers their detection rates a little."
                )
        if not all(source.integrable and not source.prefers_latent for source in self.sources):
            return
        if not any(f.size for f in self.roster.fragments):
            least = max(source.spec.min_detections for source in self.sources)
            advice = " Lower min_detections." * (least > 1)
            raise ValueError(f"No animals are left: none has {least} or more detections.{advice}")
        if any(process.sharp for process in self.processes):
            return
        station = self.own.spec.length_scale / 20
        if all(np.ptp(f.places, axis=0).max() < station for f in self.roster.fragments if f.size):
            warn(
                "There are no spatial recaptures: no animal was detected at two places. The data "
                "say little about sigma, so density rests on its prior. Give sigma an informed one."
            )

    @property
    def integrable(self) -> bool:
        return all(source.integrable for source in self.sources) and not self.roster.events

    def _columns(self) -> str:
        """The last dim of `detections`."""
        if not self.joint:
            return self.sources[0].scope.new_dim("detector", self.model_spec.sources[0].columns)
        pairs = zip(self.titles, self.model_spec.sources, strict=True)
        return self.scope.new_dim(
            "column", [f"{title}: {one}" for title, source in pairs for one in source.columns]
        )

    def _events(self) -> str:
        """The dim of `identity`."""
        if not self.joint:
            return self.scope.new_dim(self.groupings[0].dim, storable(self.groupings[0].events))
        labels = [f"{self.titles[source]}: {label}" for source, label, _ in self.roster.events]
        return self.scope.new_dim("record", labels)

    def add_latent(self, count_detected: bool) -> None:
        """Add z, s, classes and identities for the step method, and the data given those."""
        scope, sessions, spec = self.scope, self.scope.by_session, self.own.spec
        sigma = guess_sigma(spec, self.roster.fragments)
        sizes = guess_sizes(self.roster, self.processes, self.groupings, sigma)
        capacity = spec.M or max(
            choose_capacity(sizes), int(self.own.fixed_n + 6 * np.sqrt(self.own.fixed_n))
        )
        if capacity * len(spec.spaces) > limits.SLOTS:
            raise ValueError(
                f"M={capacity:,} in each of {len(spec.spaces)} session(s) is over the limit of "
                f"{limits.SLOTS:,} slots. Are the buffer and any fixed density in the right units?"
            )
        data = EncodedData(self._lay_out(M=capacity), self.roster, self.processes)
        step = (
            ("identity" if self.roster.events else "population")
            if self.joint
            else self.sources[0].step
        )
        if n := self.roster.account.fieldwork.n_chosen.sum() - self.roster.n_chosen.sum():
            warn(
                f"With psi=, the {n} animal(s) known beforehand count as draws of z = 1, which "
                "pulls N upwards, to double or more. Leave out psi= unless you are reproducing "
                "such an analysis."
            )
        population = Population(data, step, [size.n for size in sizes])
        named = [] if sessions else self.roster.names[0]
        slots = [*named, *(f"slot {at}" for at in range(len(named), capacity))]
        animals = (*sessions, scope.new_dim("animal", slots))
        last = {"s": ("axis", ["x", "y"]), "classes": ("mark", list(spec.marks))}
        known = {
            entry.key: x for entry, x in zip(self.model_spec.entries, self.tensors, strict=True)
        }
        for role in population.latent:
            dims = (*animals, scope.new_dim(*last[role])) if role in last else animals
            dims = (self._events(),) if role == "identity" else dims
            known[role] = scope.register(
                role, distributions.latent_variable(population, role, known), dims
            )
        scope.report("N", known["z"].sum(axis=-1, dtype="int64"), sessions)
        if "identity" in known:
            scope.report(
                "n_detected", distributions.n_detected(population, known["identity"]), sessions
            )
        elif count_detected or step != "population":
            self.own.report("n_detected", pt.as_tensor(population.seen_by_name.sum(axis=1)))
        detections = distributions.detections_variable(population, known, scope.book.derived)
        dims = (*sessions, self._columns())
        scope.register("detections", detections, dims, observed=population.observed)

    def add_marginal(self, count_detected: bool) -> None:
        """Add the data with centres and undetected animals integrated out, and N beside it."""
        scope, sessions = self.scope, self.scope.by_session
        given = [source.grid for source in self.sources if source.grid is not None]
        grid = choose_spacing(self.model_spec, self.processes, self.roster.fragments, given)
        integrated = likelihood.Marginal(
            EncodedData(self._lay_out(grid=grid), self.roster, self.processes)
        )
        labels = [
            self.own.spec.session_label(f.session, f.label) for f in integrated.data.fragments
        ]
        dims = (scope.new_dim("individual", labels), self._columns())
        score = scope.register("N_score", ScoreRV(integrated).dist(*self.tensors), sessions)
        scope.report("N", realised_n(integrated, score, self.tensors), sessions)
        if count_detected:
            self.own.report("n_detected", pt.as_tensor(integrated.n_kept))
        histories = HistoriesRV(integrated).dist_with_derived(
            scope.book.derived, score, *self.tensors
        )
        scope.register("detections", histories, dims, observed=integrated.observed)

    def add_record(self) -> None:
        roster, scope = self.roster, self.scope
        events = [
            saved.Event(int(f.session), source, _plain(label) if self.joint else None)
            for source, label, f in roster.events
        ]
        event_of = {f: at for at, (*_, f) in enumerate(roster.events)}
        aliases = [
            saved.Alias(catalogue, int(t), label, f.anchor, event_of.get(f, -1))
            for (catalogue, t, label), f in roster.labelled.items()
            if len({source.catalogue for source in self.model_spec.sources}) > 1
        ]
        namings = [builder.scope.naming for builder in (self.own, *self.sources)]
        scope.data(
            saved.RECORD,
            saved.pack(saved.SavedModel(self.model_spec, namings, roster.names, events, aliases)),
        )
        scope.data("scr_format", [saved.FORMAT], (scope.coord("pymc_scr_version", [__version__]),))


def _check_tags(model_spec: ModelSpec) -> None:
    tags = (tag for source in model_spec.sources for tag in getattr(source, "tags", ()))
    for column in {tag.column for tag in tags} & model_spec.population.marks.keys():
        raise ValueError(
            f"{column!r} is a Tag's column, so it cannot also be a mark, or what a parameter "
            "varies by. A mark's classes are any animal's, and a tag is only its wearers'."
        )


def _plain(label: Any) -> int | str:
    return int(label) if isinstance(label, int | np.integer) else str(label)
