"""One survey's part of a fit."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pymc_scr import record
from pymc_scr._compat import group
from pymc_scr._support import Array, check_whole, listing, silenced
from pymc_scr.distributions.marginal import Marginal
from pymc_scr.encoding.identified import group_identified


def survey_names(idata: Any) -> list[str]:
    """The `name` of each survey in a fit, which is "" for one without."""
    found = [
        name for name in map(str, group(idata, "constant_data")) if name.endswith(record.RECORD)
    ]
    if not found or not group(idata, "posterior"):
        raise ValueError(
            "This is not the fit of a pymc-scr model. Pass all that pm.sample returned: both its "
            "posterior and its constant_data are needed, and pm.do(prune_vars=True) removes the "
            "latter."
        )
    return [name.removesuffix(record.RECORD).removesuffix("::") for name in found]


def _finished(posterior: xr.Dataset) -> dict[str, Any]:
    """The most chains × draws that an interrupted run has whole. nutpie pads the rest with NaN."""
    floats = [x for x in posterior.data_vars.values() if x.dtype.kind == "f"]
    first = [x.transpose("chain", "draw", ...).to_numpy() for x in floats if x.size]
    made = [np.isfinite(x[(..., *[0] * (x.ndim - 2))]) for x in first]
    lengths = np.any(made, axis=0).sum(axis=1) if made else np.array([posterior.sizes["draw"]])
    if not lengths.any():
        raise ValueError("The run is incomplete: it was stopped before its first draw.")
    if lengths.min() == posterior.sizes["draw"]:
        return {}
    length = max(lengths, key=lambda n: n * np.sum(lengths >= n))
    return {"chain": np.flatnonzero(lengths >= length), "draw": slice(length)}


class Fit:
    """Reads a survey's variables, with chains and draws run together on the first axis."""

    def __init__(self, idata: Any, name: str | None = None) -> None:
        names = survey_names(idata)
        if name is None and len(names) == 1:
            name = names[0]
        if name not in names:
            raise ValueError(
                f"Say which of the fit's surveys you mean: name= one of {listing(names)}."
            )
        self.idata = idata
        posterior = group(idata, "posterior")
        finished = _finished(posterior)
        self.posterior = posterior.isel(finished)
        self.stats = group(idata, "sample_stats").isel(finished, missing_dims="ignore")
        self.constants = group(idata, "constant_data").merge(
            group(idata, "observed_data"), compat="override", join="override"
        )  # from pm.observe
        self.prefix = f"{name}::" if name else ""
        with silenced():
            self.record = record.unpack(self.constants[self.prefix + record.RECORD].to_numpy())
        self.spec, self.survey = self.record.spec, self.record.spec.survey
        self.shape = (self.posterior.sizes["chain"], self.posterior.sizes["draw"])
        self.n_draws = self.shape[0] * self.shape[1]
        self.interrupted = bool(finished)

    def __contains__(self, name: str) -> bool:
        return self.prefix + name in self.posterior or self.prefix + name in self.constants

    def draws(self, name: str) -> Array:
        """A variable's draws. Those of a fixed one are all the same."""
        if self.prefix + name in self.posterior:
            values = self.posterior[self.prefix + name].transpose("chain", "draw", ...).to_numpy()
            return values.reshape(self.n_draws, *values.shape[2:])
        if name not in self:
            raise ValueError(
                f"The fit has no variable {self.prefix + name!r}. Either {self.spec.factory} has "
                "none, or it was left out with var_names=."
            )
        fixed = self.constants[self.prefix + name].to_numpy()
        return np.broadcast_to(fixed, (self.n_draws, *fixed.shape))

    def by_session(self, name: str) -> Array:
        """A variable's draws with a second axis of sessions, even if there is only one."""
        draws = self.draws(name)
        return draws if len(self.spec.spaces) > 1 else draws[:, None]

    def parameter(self, name: str) -> Array:
        """The draws of one of the spec's parameters."""
        return self.draws(self.record.variables[name]).reshape(self.n_draws, *self.spec.shape(name))

    @cached_property
    def _parameters(self) -> dict[str, Array]:
        return {name: self.parameter(name) for name in self.spec.dims}

    def parameters(self, draw: int) -> tuple[Array, ...]:
        return tuple(np.asarray(values[draw]) for values in self._parameters.values())

    def values(self, draw: int) -> Array:
        """One draw's parameters, as the spec's flat vector."""
        return self.spec.flatten(dict(zip(self.spec.dims, self.parameters(draw), strict=True)))

    def thinned(self, n: int) -> Array:
        """Up to `n` draws, evenly spaced."""
        return np.linspace(0, self.n_draws - 1, min(check_whole("draws", n), self.n_draws)).astype(
            int
        )

    def owners(self) -> tuple[list[Any], Array, Array]:
        """Return the labels of `identity`, their sessions, and the draws of their owners' slots."""
        if "identity" not in self and not self.record.event_sessions:
            raise ValueError(f"This fit of {self.spec.factory} has no latent identities.")
        draws, variable = self.draws("identity"), self.posterior[self.prefix + "identity"]
        dim = next(dim for dim in variable.dims if dim not in ("chain", "draw"))
        return variable[dim].to_numpy().tolist(), np.array(self.record.event_sessions), draws

    @cached_property
    def marginal(self) -> Marginal:
        with silenced():
            return Marginal(self.spec, group_identified(self.spec))

    def centres(self, draws: Array, rng: np.random.Generator) -> Iterator[list[Array]]:
        """Yield each draw's activity centres by session, with the named animals first."""
        if self.spec.M is None:
            yield from (self.marginal.draw_centres(self.parameters(draw), rng) for draw in draws)
        else:
            z, s = self.by_session("z"), self.by_session("s")
            yield from (
                [xy[alive == 1] for alive, xy in zip(z[d], s[d], strict=True)] for d in draws
            )
