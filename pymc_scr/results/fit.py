"""Read one population's saved model and draws from a fit."""

from collections.abc import Callable, Iterable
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
from pymc_scr.spec.parameters import ParameterBlock
from pymc_scr.spec.prior_draws import Animals
from pymc_scr.spec.saved import RECORD, Alias, SavedModel, VariableNames, unpack
from pymc_scr.spec.source import SourceSpec
from pymc_scr.spec.survey import SurveySpec


def saved_models_in(idata: Any) -> dict[str, SavedModel]:
    """Return each population's saved model in a fit, by its name, which is "" if it has none."""
    constants = group(idata, "constant_data")
    packed = [constants[name].to_numpy() for name in map(str, constants) if name.endswith(RECORD)]
    if not packed or not group(idata, "posterior"):
        raise ValueError(
            "This is not the fit of a pymc-scr model. Pass all that pm.sample returned: both its "
            "posterior and its constant_data are needed, and pm.do(prune_vars=True) removes the "
            "latter."
        )
    return _unpack_by_name(packed)


def saved_models_of(source: Any) -> dict[str, SavedModel]:
    """Return each population's saved model by its name, from a PyMC model or from a fit."""
    if not isinstance(source, pm.Model):
        return saved_models_in(source)
    packed = [one.get_value() for one in source.data_vars if one.name.endswith(RECORD)]
    if not packed:
        raise ValueError("This is not a model of pymc-scr.")
    return _unpack_by_name(packed)


def _unpack_by_name(packed: list[Array]) -> dict[str, SavedModel]:
    with silenced():
        return {saved.namings[0].name: saved for saved in map(unpack, packed)}


def all_fits(idata: Any) -> list["Fit"]:
    """Return a `Fit` for each population."""
    return [Fit(idata, saved=saved) for saved in saved_models_in(idata).values()]


def choose_saved(
    models: dict[str, SavedModel], name: str | None
) -> tuple[SavedModel, SourceSpec | None]:
    """Return the saved model that a name refers to, and the source if the name is a source's.

    A name needs no prefix if only one population or source has it.
    """
    if name is None and len(models) == 1:
        return next(iter(models.values())), None
    choices: dict[str, Any] = {own: (saved, None) for own, saved in models.items()}
    for saved in models.values():
        for source, naming in zip(saved.model_spec.sources, saved.namings[1:], strict=True):
            choices[naming.name] = saved, source
    found = [name] if name in choices else [one for one in choices if one.endswith(f"::{name}")]
    if len(found) != 1:
        raise _ambiguous(choices)
    return choices[str(found[0])]


def _ambiguous(names: Iterable[str]) -> ValueError:
    return ValueError(f"Say which of the fit's surveys you mean: name= one of {listing(names)}.")


def _finished_draws(posterior: xr.Dataset) -> dict[str, Any]:
    """Return an `isel` index of the largest block of chains × draws that a run finished.

    It is empty if the run was not interrupted. nutpie pads the draws that it did not make with NaN.
    """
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
    """One population's variables in a fit, with chains and draws run together on the first axis.

    `name` picks the population, and perhaps one of its sources, which is then `chosen`. `saved` is
    the population's `SavedModel`, `spec` its `PopulationSpec`, and `shape` is chains × draws. An
    argument `draw` is a position on that first axis, and `t` is the position of a session.
    """

    def __init__(self, idata: Any, name: str | None = None, saved: SavedModel | None = None):
        models = {"": saved} if saved else saved_models_in(idata)
        self.saved, self.chosen = choose_saved(models, name)
        self.model_spec, self.spec = self.saved.model_spec, self.saved.model_spec.population
        self.idata = idata
        posterior = group(idata, "posterior")
        finished = _finished_draws(posterior)
        self.posterior = posterior.isel(finished)
        self.stats = group(idata, "sample_stats").isel(finished, missing_dims="ignore")
        # A parameter that pm.observe has fixed is among the observed data.
        constants, observed = group(idata, "constant_data"), group(idata, "observed_data")
        self.constants = constants.merge(observed, compat="override", join="override")
        self.prefix = self.saved.namings[0].prefix
        self.shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
        self.n_draws = self.shape[0] * self.shape[1]
        self.interrupted = bool(finished)

    def naming(self, block: ParameterBlock) -> VariableNames:
        """Return the names that a block's variables have in the PyMC model."""
        return self.saved.namings[self.model_spec.blocks.index(block)]

    @property
    def source(self) -> SourceSpec:
        """The chosen source, or else the only one with detectors, or else the only one."""
        every = self.model_spec.sources
        candidates = [source for source in every if source.columns] or every
        if self.chosen is None and len(candidates) > 1:
            raise _ambiguous(self.naming(source).name for source in every)
        return self.chosen or candidates[0]

    @property
    def survey_source(self) -> SurveySpec:
        """The same as `source`, which must be a survey by detectors."""
        if not isinstance(self.source, SurveySpec):
            raise ValueError(f"This needs a survey by detectors, not one of {self.source.factory}.")
        return self.source

    def has(self, variable: str) -> bool:
        """Say whether the fit has a variable of this full name. ``in`` takes a short name."""
        return variable in self.posterior or variable in self.constants

    def __contains__(self, name: str) -> bool:
        return self.has(self.prefix + name)

    def draws(self, name: str, block: ParameterBlock | None = None) -> Array:
        """Return the draws of a population's variable, or a source's. A fixed one repeats."""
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
        """Return a variable's draws with a second axis of sessions, even if there is only one."""
        draws = self.draws(name)
        return draws if len(self.spec.spaces) > 1 else draws[:, None]

    def parameter(self, block: ParameterBlock, name: str) -> Array:
        """Return the draws of one of a block's parameters, whichever variable holds it."""
        draws = self.draws(self.naming(block).variables[name], block)
        return draws.reshape(self.n_draws, *block.shape(name))

    def computed(self, block: ParameterBlock, name: str) -> Callable[[int], Array]:
        """Return a parameter as a function of the draw. One too large to keep is computed again."""
        naming = self.naming(block)
        if name not in naming.programs:
            return self.parameter(block, name).__getitem__
        program = Program.from_json(naming.programs[name])
        inputs = {one: self._draws(one) for one in program.inputs}
        zeros = np.zeros(block.shape(name))
        return lambda draw: program.run({one: x[draw] for one, x in inputs.items()})[0] + zeros

    @cached_property
    def _parameters(self) -> list[Callable[[int], Array]]:
        return [self.computed(entry.block, entry.name) for entry in self.model_spec.entries]

    def parameters(self, draw: int) -> tuple[Array, ...]:
        """Return one draw's value of each of the model's parameters."""
        return tuple(np.asarray(at(draw)) for at in self._parameters)

    def values(self, draw: int) -> Array:
        """Return one draw's parameters as the model's flat vector."""
        return self.model_spec.flatten(self.parameters(draw))

    def thinned(self, n: int) -> Array:
        """Return the positions of up to `n` evenly spaced draws."""
        n = min(check_whole("draws", n), self.n_draws)
        return np.linspace(0, self.n_draws - 1, n).astype(int)

    def _events_of(self, source: SourceSpec | None) -> list[int]:
        """Return the positions in `identity` of one source's entries, or of all."""
        events = enumerate(self.saved.events)
        return [at for at, event in events if source is None or event.source == source.index]

    def is_latent(self, source: SourceSpec | None = None) -> bool:
        """Say whether the population, or one source, has latent identities."""
        return bool(self._events_of(source))

    def owners(self, source: SourceSpec | None = None) -> tuple[list[Any], Array, Array]:
        """Return the labels of `identity`, their sessions, and the draws of their owners' slots.

        For a `source`, they are its own entries, under its own labels.
        """
        if not self.is_latent(source):
            factory = (source or self.spec).factory
            raise ValueError(f"This fit of {factory} has no latent identities.")
        draws, variable = self.draws("identity"), self.posterior[self.prefix + "identity"]
        dim = next(dim for dim in variable.dims if dim not in ("chain", "draw"))
        labels, events = variable[dim].to_numpy().tolist(), self.saved.events
        if source is not None and len(self.model_spec.sources) > 1:
            labels = [event.label for event in events]
        own = self._events_of(source)
        sessions = np.array([events[at].session for at in own])
        return [labels[at] for at in own], sessions, draws[:, own]

    @cached_property
    def account(self) -> Account:
        return account_of(self.saved)

    @property
    def names(self) -> list[list[str]]:
        """Each session's named animals, in the order in which `animals` gives them."""
        return self.account.names if self.spec.M is None else self.saved.names

    def slots(self, key: Key) -> Array:
        """Return the draws of a labelled animal's slot. A single flank's is in `owners`."""
        alias = self._aliases.get(key)
        if alias is not None and alias.slot < 0:
            return self.draws("identity")[:, alias.event]
        return np.full(self.n_draws, self.names[key.stratum].index(key.label))

    @cached_property
    def _aliases(self) -> dict[Key, Alias]:
        return {Key(one.catalogue, one.stratum, one.label): one for one in self.saved.aliases}

    def trait(self, source: SourceSpec, mark: str) -> pd.Series:
        """Return a continuous trait's measured value for the animal of each record, or NaN."""
        at, values = list(self.spec.marks).index(mark), [*self.spec.values[mark], np.nan]
        animals = (
            self.account.animals.get(source.key(t, label)) if source.uses_labels else None
            for t, label in source.records[["t", "individual"]].itertuples(index=False)
        )
        found = [values[one.marks[at] if one else -1] for one in animals]
        return pd.Series(found, source.records.index, float)

    @cached_property
    def marginal(self) -> Marginal:
        """The marginal likelihood, made again from the saved model."""
        processes = list(map(process_of, self.model_spec.sources))
        with silenced():
            fragments = merge(self.model_spec, self.account, [one.fragments for one in processes])
        return Marginal(EncodedData(self.model_spec, self.account, fragments))

    @cached_property
    def _cached_by_session(self) -> Callable[[str], Array]:
        return cache(self.by_session)

    def sizes(self, draw: int, rng: np.random.Generator) -> Array:
        """Return a draw's N by session. It is worked out again only if the fit did not keep it."""
        if "N" in self:
            return self._cached_by_session("N")[draw].astype(int)
        if self.spec.M is not None:
            return self._cached_by_session("z")[draw].sum(axis=1)
        kept = "N_score" in self
        score = (
            self._cached_by_session("N_score")[draw]
            if kept
            else rng.standard_normal(len(self.names))
        )
        return self.marginal.realised_n(score, *self.parameters(draw))[0].ravel()

    def animals(self, draw: int, rng: np.random.Generator) -> list[Animals]:
        """Return a draw's animals by session, the named first. A marginal fit's are drawn here."""
        if self.spec.M is None:
            return self.marginal.draw_animals(self.parameters(draw), self.sizes(draw, rng), rng)
        centres = self.centres(draw, rng)
        if not self.spec.marks:
            return [Animals(xy, np.zeros((len(xy), 0), int)) for xy in centres]
        return list(map(Animals, centres, self._in_occupied_slots("classes", draw)))

    def centres(self, draw: int, rng: np.random.Generator) -> list[Array]:
        """Return only the centres of `animals`, for which a fit need not have kept the classes."""
        if self.spec.M is None:
            return [one.xy for one in self.animals(draw, rng)]
        return self._in_occupied_slots("s", draw)

    def occupied_slots(self, draw: int, t: int, n: int) -> Array:
        """Return the slots of the `n` animals that `animals` gives for a session."""
        return (
            np.flatnonzero(self._cached_by_session("z")[draw, t]) if self.spec.M else np.arange(n)
        )

    def _in_occupied_slots(self, name: str, draw: int) -> list[Array]:
        """Return each session's entries of a variable by slot, where the slot holds an animal."""
        by_slot = self._cached_by_session(name)[draw]
        return [own[self.occupied_slots(draw, t, len(own))] for t, own in enumerate(by_slot)]


def account_of(saved: SavedModel) -> Account:
    """Settle who is who again from a saved model's data, without repeating the warnings."""
    with silenced():
        return settle_account(saved.model_spec)
