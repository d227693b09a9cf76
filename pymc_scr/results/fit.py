"""One population's share of a fit."""

from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import xarray as xr

from pymc_scr._compat import group
from pymc_scr._support import Array, check_whole, listing, silenced
from pymc_scr.graph.program import Program
from pymc_scr.identity.account import Account, settle_account
from pymc_scr.identity.claims import Key
from pymc_scr.identity.merging import merge
from pymc_scr.marginal.likelihood import Marginal
from pymc_scr.observation import process_of
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec.animals import Animals
from pymc_scr.spec.parameters import ParameterBlock
from pymc_scr.spec.saved import RECORD, Alias, SavedModel, VariableNames, unpack
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec


def records_in(idata: Any) -> dict[str, SavedModel]:
    """Each population's record, by its `name`, which is "" for one without."""
    constants = group(idata, "constant_data")
    found = [name for name in map(str, constants) if name.endswith(RECORD)]
    if not found or not group(idata, "posterior"):
        raise ValueError(
            "This is not the fit of a pymc-scr model. Pass all that pm.sample returned: both its "
            "posterior and its constant_data are needed, and pm.do(prune_vars=True) removes the "
            "latter."
        )
    with silenced():
        records = [unpack(constants[name].to_numpy()) for name in found]
    return {record.namings[0].name: record for record in records}


def records_of(source: Any) -> dict[str, SavedModel]:
    """The same from a model, or else from a fit."""
    if not isinstance(source, pm.Model):
        return records_in(source)
    with silenced():
        found = [unpack(one.get_value()) for one in source.data_vars if one.name.endswith(RECORD)]
    if not found:
        raise ValueError("This is not a model of pymc-scr.")
    return {record.namings[0].name: record for record in found}


def all_fits(idata: Any) -> list["Fit"]:
    return [Fit(idata, record=record) for record in records_in(idata).values()]


def choose_record(
    records: dict[str, SavedModel], name: str | None
) -> tuple[SavedModel, SourceSpec | None]:
    """A name is a population's or a survey's, which needs no prefix if it is the only one."""
    if name is None and len(records) == 1:
        return next(iter(records.values())), None
    choices: dict[str, tuple[SavedModel, SourceSpec | None]] = {
        own: (one, None) for own, one in records.items()
    }
    for record in records.values():
        for source, naming in zip(record.model_spec.sources, record.namings[1:], strict=True):
            choices[naming.name] = record, source
    found = [name] if name in choices else [one for one in choices if one.endswith(f"::{name}")]
    if len(found) != 1:
        raise ValueError(
            f"Say which of the fit's surveys you mean: name= one of {listing(choices)}."
        )
    return choices[str(found[0])]


def _finished(posterior: xr.Dataset) -> dict[str, Any]:
    """The most chains × draws that an interrupted run has whole. nutpie pads the rest with NaN."""
    floats = [x for x in posterior.data_vars.values() if x.dtype.kind == "f"]
    first = [x.transpose("chain", "draw", ...).to_numpy() for x in floats if x.size]
    made = [np.isfinite(x.reshape(*x.shape[:2], -1)[..., 0]) for x in first]
    if not made:
        return {}
    lengths = np.array(made).any(axis=0).sum(axis=1)
    if not lengths.any():
        raise ValueError("The run is incomplete: it was stopped before its first draw.")
    if lengths.min() == posterior.sizes["draw"]:
        return {}
    length = max(lengths, key=lambda n: n * np.sum(lengths >= n))
    return {"chain": np.flatnonzero(lengths >= length), "draw": slice(length)}


class Fit:
    """Reads a population's variables, with chains and draws run together on the first axis.

    `name` picks the population, and perhaps one of its parts, which is then `chosen`.
    """

    def __init__(
        self, idata: Any, name: str | None = None, record: SavedModel | None = None
    ) -> None:
        self.record, self.chosen = (
            (record, None) if record else choose_record(records_in(idata), name)
        )
        self.model_spec, self.spec = self.record.model_spec, self.record.model_spec.population
        self.idata = idata
        posterior = group(idata, "posterior")
        finished = _finished(posterior)
        self.posterior = posterior.isel(finished)
        self.stats = group(idata, "sample_stats").isel(finished, missing_dims="ignore")
        self.constants = group(idata, "constant_data").merge(
            group(idata, "observed_data"), compat="override", join="override"
        )  # from pm.observe
        self.prefix = self.record.namings[0].prefix
        self.shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
        self.n_draws = self.shape[0] * self.shape[1]
        self.interrupted = bool(finished)

    def naming(self, block: ParameterBlock) -> VariableNames:
        return self.record.namings[self.model_spec.blocks.index(block)]

    @property
    def source(self) -> SourceSpec:
        """The part that a question about one survey is about."""
        sources = [
            source for source in self.model_spec.sources if source.columns
        ] or self.model_spec.sources
        if self.chosen is None and len(sources) > 1:
            names = listing(self.naming(source).name for source in self.model_spec.sources)
            raise ValueError(f"Say which of the fit's surveys you mean: name= one of {names}.")
        return self.chosen or sources[0]

    @property
    def survey_source(self) -> SurveySpec:
        if not isinstance(self.source, SurveySpec):
            raise ValueError(f"This needs a survey by detectors, not one of {self.source.factory}.")
        return self.source

    def has(self, variable: str) -> bool:
        return variable in self.posterior or variable in self.constants

    def __contains__(self, name: str) -> bool:
        return self.has(self.prefix + name)

    def draws(self, name: str, block: ParameterBlock | None = None) -> Array:
        """The draws of a variable of the population, or of a part. A fixed one's are all alike."""
        return self._draws(self.naming(block or self.spec).prefix + name)

    def _draws(self, name: str) -> Array:
        if name in self.posterior:
            values = self.posterior[name].transpose("chain", "draw", ...).to_numpy()
            return values.reshape(self.n_draws, *values.shape[2:])
        if name not in self.constants:
            raise ValueError(
                f"The fit has no variable {name!r}. Either {self.spec.factory} has none, or it was "
                "left out with var_names=."
            )
        fixed = self.constants[name].to_numpy()
        return np.broadcast_to(fixed, (self.n_draws, *fixed.shape))

    def by_session(self, name: str) -> Array:
        """A variable's draws with a second axis of sessions, even if there is only one."""
        draws = self.draws(name)
        return draws if len(self.spec.spaces) > 1 else draws[:, None]

    def parameter(self, block: ParameterBlock, name: str) -> Array:
        """The draws of one of a section's parameters."""
        draws = self.draws(self.naming(block).variables[name], block)
        return draws.reshape(self.n_draws, *block.shape(name))

    def computed(self, block: ParameterBlock, name: str) -> Callable[[int], Array]:
        """A parameter as a function of the draw. One too large to keep is computed again."""
        naming = self.naming(block)
        if name not in naming.programs:
            return self.parameter(block, name).__getitem__
        program = Program.from_json(naming.programs[name])
        inputs = {one: self._draws(one) for one in program.inputs}
        return lambda draw: (
            program.run({one: x[draw] for one, x in inputs.items()})[0]
            + np.zeros(block.shape(name))
        )

    @cached_property
    def _parameters(self) -> list[Callable[[int], Array]]:
        return [self.computed(entry.block, entry.name) for entry in self.model_spec.entries]

    def parameters(self, draw: int) -> tuple[Array, ...]:
        return tuple(np.asarray(at(draw)) for at in self._parameters)

    def values(self, draw: int) -> Array:
        """One draw's parameters, as the whole's flat vector."""
        return self.model_spec.flatten(self.parameters(draw))

    def thinned(self, n: int) -> Array:
        """Up to `n` draws, evenly spaced."""
        return np.linspace(0, self.n_draws - 1, min(check_whole("draws", n), self.n_draws)).astype(
            int
        )

    def is_latent(self, source: SourceSpec | None = None) -> bool:
        """Whether the population, or one part, has latent identities."""
        return any(source is None or event.source == source.index for event in self.record.events)

    def owners(self, source: SourceSpec | None = None) -> tuple[list[Any], Array, Array]:
        """Return the labels of `identity`, their sessions, and the draws of their owners' slots.

        For a `source`, they are its own entries, under its own labels.
        """
        if not self.is_latent(source):
            raise ValueError(
                f"This fit of {(source or self.spec).factory} has no latent identities."
            )
        draws, variable = self.draws("identity"), self.posterior[self.prefix + "identity"]
        dim = next(dim for dim in variable.dims if dim not in ("chain", "draw"))
        labels, events = variable[dim].to_numpy().tolist(), self.record.events
        own = [
            at for at, event in enumerate(events) if source is None or event.source == source.index
        ]
        if source is not None and len(self.model_spec.sources) > 1:
            labels = [event.label for event in events]
        return (
            [labels[at] for at in own],
            np.array([events[at].session for at in own]),
            draws[:, own],
        )

    @cached_property
    def account(self) -> Account:
        return account_of(self.record)

    @property
    def names(self) -> list[list[str]]:
        """By session: the named animals, in the order in which `animals` gives them."""
        return self.account.names if self.spec.M is None else self.record.names

    def slots(self, key: Key) -> Array:
        """By draw: the slot of the animal that has a label. A single flank's is in `owners`."""
        alias = self._aliases.get(key)
        if alias is not None and alias.slot < 0:
            return self.draws("identity")[:, alias.event]
        return np.full(self.n_draws, self.names[key.stratum].index(key.label))

    @cached_property
    def _aliases(self) -> dict[Key, Alias]:
        return {Key(one.catalogue, one.session, one.label): one for one in self.record.aliases}

    def trait(self, source: SourceSpec, mark: str) -> pd.Series:
        """By record of a part: its animal's measured value of a continuous trait, or NaN."""
        at, values = list(self.spec.marks).index(mark), [*self.spec.values[mark], np.nan]
        animals = (
            self.account.animals.get(Key(source.catalogue, t, label))
            if source.uses_labels
            else None
            for t, label in source.records[["t", "individual"]].itertuples(index=False)
        )
        found = [values[one.marks[at] if one else -1] for one in animals]
        return pd.Series(found, source.records.index, float)

    @cached_property
    def marginal(self) -> Marginal:
        processes = list(map(process_of, self.model_spec.sources))
        with silenced():
            roster = merge(self.model_spec, self.account, [one.histories() for one in processes])
        return Marginal(EncodedData(self.model_spec, roster, processes))

    @cached_property
    def _by_session(self) -> Callable[[str], Array]:
        return cache(self.by_session)

    def sizes(self, draw: int, rng: np.random.Generator) -> Array:
        """A draw's N by session. It is worked out again only if the fit did not keep it."""
        if "N" in self:
            return self._by_session("N")[draw].astype(int)
        if self.spec.M is not None:
            return self._by_session("z")[draw].sum(axis=1)
        kept = "N_score" in self
        score = self._by_session("N_score")[draw] if kept else rng.standard_normal(len(self.names))
        return self.marginal.realised_n(score, *self.parameters(draw))[0].ravel()

    def animals(self, draw: int, rng: np.random.Generator) -> list[Animals]:
        """A draw's animals by session, the named first. A marginal fit's are drawn here."""
        if self.spec.M is None:
            return self.marginal.draw_animals(self.parameters(draw), self.sizes(draw, rng), rng)
        centres = self.centres(draw, rng)
        if not self.spec.marks:
            return [Animals(xy, np.zeros((len(xy), 0), int)) for xy in centres]
        return list(map(Animals, centres, self._of_the_living("classes", draw)))

    def centres(self, draw: int, rng: np.random.Generator) -> list[Array]:
        """The same animals' centres, for which a fit need not have kept their classes."""
        if self.spec.M is None:
            return [one.xy for one in self.animals(draw, rng)]
        return self._of_the_living("s", draw)

    def living(self, draw: int, t: int, n: int) -> Array:
        """The slots of the `n` animals that `animals` gives for a session."""
        return np.flatnonzero(self._by_session("z")[draw, t]) if self.spec.M else np.arange(n)

    def _of_the_living(self, name: str, draw: int) -> list[Array]:
        by_slot = self._by_session(name)[draw]
        return [own[self.living(draw, t, len(own))] for t, own in enumerate(by_slot)]


def account_of(record: SavedModel) -> Account:
    sources = zip(record.model_spec.sources, record.namings[1:], strict=True)
    with silenced():
        return settle_account(
            record.model_spec, [naming.name or source.factory for source, naming in sources]
        )
