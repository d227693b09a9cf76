"""A latent population and its detections: the arrays behind the model's variables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.fragments import guess_sigma
from pymc_scr.latent import precompile, slots
from pymc_scr.latent.memory import new_state
from pymc_scr.latent.moves.tables import encode_proposal_tables
from pymc_scr.latent.region import encode_region
from pymc_scr.latent.start import find_clusters, mend_classes, move_into
from pymc_scr.latent.state import State
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.spec.animals import Animals, draw_classes, draw_points, draw_size


class Slots(NamedTuple):
    """A population as the kernels take it, with an axis of strata, and owners by fragment."""

    z: Array
    s: Array
    classes: Array
    slot_of: Array


class Population:
    """What the variables ``z``, ``s``, ``classes``, ``identity`` and ``detections`` share.

    `step` names the step method that samples them, and `likely_n` is a guess by stratum. Methods
    that take `inputs` expect the whole's entries, and then the latent variables of `latent`.
    """

    def __init__(self, data: EncodedData, step: str, likely_n: Sequence[float]) -> None:
        precompile.begin()
        self.data, self.model_spec, self.step = data, data.model_spec, step
        spec = self.spec = data.model_spec.population
        self.capacity, self.batch, self.region = int(spec.M or 0), spec.batch, encode_region(spec)
        self.tables, self._places = encode_proposal_tables(data)
        self.n_named = np.array([len(names) for names in data.names])
        self._sigma = guess_sigma(spec, data.fragments)
        events = [fragment for _, fragment in data.events]
        self.event_fragment = np.array([data.position[f] for f in events], int)
        self._joint_events = len(set(events)) < len(events)
        self._event_stratum = np.array([f.stratum for f in events], int)

        n_strata, n_marks = len(spec.strata), len(spec.marks)
        # A locus with over 255 alleles has more genotypes than 16 bits can number.
        self._class_type = "int16" if self.data.classes.levels.max(initial=0) < 2**15 else "int32"
        self.latent = {"z": ("int8", (*self.batch, self.capacity))}
        self.latent["s"] = ("float64", (*self.batch, self.capacity, 2))
        if n_marks:
            self.latent["classes"] = (self._class_type, (*self.batch, self.capacity, n_marks))
        if events:
            self.latent["identity"] = ("int32", (len(events),))
        self._no_classes = np.zeros((n_strata, self.capacity, 0), np.int16)
        self.support = self.start(np.random.default_rng(0))  # which refuses too small an M
        self.n_clusters = self.support.z.sum(axis=1)
        # Undetected animals are added, so that a user's term on N starts at a plausible value.
        for z, n, likely in zip(self.support.z, self.n_clusters, likely_n, strict=True):
            z[: int(min(likely, (n + self.capacity) // 2))] = 1
        self.seen_by_name = np.zeros((n_strata, self.capacity), bool)
        for f in data.fragments:
            self.seen_by_name[f.stratum, f.anchor] |= f.anchor >= 0 and f.detected
        by_stratum = np.split(data.observed(), data.table.start[1:-1])
        self.observed = np.array([one.sum(axis=0) for one in by_stratum])[... if self.batch else 0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_state"}

    def new_state(self) -> State:
        state = new_state(self.data, self.region)  # which compiles the processes' hooks
        precompile.finish()
        return state

    @cached_property
    def _state(self) -> State:
        return self.new_state()

    def to_slots(self, latent: Sequence[Array]) -> Slots:
        z, s, *rest = latent
        (n_strata, capacity, _), slot_of = self._no_classes.shape, self.data.table.anchor
        classes = rest[0] if "classes" in self.latent else self._no_classes
        if "identity" in self.latent:
            slot_of = slot_of.copy()
            slot_of[self.event_fragment] = rest[-1]
            if self._joint_events:  # events of one fragment must agree on its owner
                slot_of[self.event_fragment[slot_of[self.event_fragment] != rest[-1]]] = -1
        return Slots(
            _plain(z, np.int8).reshape(n_strata, capacity),
            _plain(s, np.float64).reshape(n_strata, capacity, 2),
            _plain(classes, self._class_type).reshape(n_strata, capacity, classes.shape[-1]),
            slot_of,
        )

    def from_slots(self, found: Slots) -> list[Array]:
        values = found._asdict() | {"identity": found.slot_of[self.event_fragment]}
        return [
            values[name].astype(dtype).reshape(shape)
            for name, (dtype, shape) in self.latent.items()
        ]

    def log_density(self, *inputs: Array) -> list[Array]:
        """The joint log density of the population and the data, and its gradient by parameter."""
        state, model_spec = self._state, self.model_spec
        model_spec.load(state.parameters.values, inputs)
        value = slots.log_density(state, *self.to_slots(inputs[len(model_spec.entries) :]), True)
        return [np.array(value), *model_spec.unflatten(state.parameters.gradient, inputs)]

    def start(self, rng: np.random.Generator) -> Slots:
        """A random population that could have made the data, with no undetected animals."""
        shape, data = self._no_classes.shape[:2], self.data
        found = Slots(
            np.zeros(shape, np.int8),
            np.zeros((*shape, 2)),
            np.zeros((*shape, len(self.spec.marks)), self._class_type),
            np.zeros(len(self._places), int),
        )
        radius = self._sigma * rng.uniform(1, 4) * (0.25 if self.tables.sharp else 1)
        for g, (_, space, _) in enumerate(self.spec.strata):
            clusters = find_clusters(
                data, g, self._places, self.n_named[g], self.capacity, radius, rng
            )
            n = len(clusters.xy)
            found.s[g] = draw_points(space, None, self.capacity, rng)
            found.z[g, :n], found.s[g, :n], found.classes[g, :n] = 1, clusters.xy, clusters.classes
            found.slot_of[data.table.start[g] : data.table.start[g + 1]] = clusters.owner
        return found

    def settle(self, found: Slots, values: Array) -> Slots:
        """Change the centres and classes that are impossible under some parameters."""
        spec, data = self.spec, self.data
        s = [
            move_into(space, spec.cell_density(values, t), found.s[g])
            for g, (t, space, _) in enumerate(spec.strata)
        ]
        classes = mend_classes(data, values, found.classes, found.slot_of)
        return found._replace(s=np.array(s), classes=classes)

    def support_point(self, role: str, keys: Sequence[str], *given: Array) -> list[Array]:
        found = self.settle(self.support, self._values(dict(zip(keys, given, strict=True))))
        return [self.from_slots(found)[list(self.latent).index(role)]]

    def count_detected(self, identity: Array) -> list[Array]:
        """The number of animals that own a detection; -1 in a prior draw, which has no owners."""
        owns = self.seen_by_name.copy()
        owns[self._event_stratum, identity] = True
        return [np.where(identity[0] < 0, -1, owns.sum(axis=1)).reshape(self.batch)]

    def _values(self, given: dict[str, Array]) -> Array:
        values = np.full(self.model_spec.size, 0.5)
        values[0] = 1.0
        for entry in (entry for entry in self.model_spec.entries if entry.key in given):
            values[entry.place] = np.ravel(given[entry.key])
        return values

    def draw(self, role: str, given: dict[str, Array], rng: np.random.Generator) -> Array:
        """Draw one of the variables forwards, given those that it depends on."""
        if role == "identity":
            return np.full(len(self.event_fragment), -1)
        spec, values, drawn = self.spec, self._values(given), []
        for g, (t, space, _) in enumerate(spec.strata):
            if role == "z":
                drawn.append(rng.permutation(self.capacity) < draw_size(spec, values, t, rng))
            elif role == "classes":
                drawn.append(draw_classes(spec, values, t, self.capacity, rng))
            elif role == "s":
                alive = given["z"].reshape(-1, self.capacity)[g] == 1
                xy = draw_points(space, None, self.capacity, rng)
                xy[alive] = draw_points(space, spec.cell_density(values, t), alive.sum(), rng)
                drawn.append(xy)
            else:
                z, s, classes, _ = self.to_slots([given[name] for name in self.latent])
                animals = Animals(s[g, z[g] == 1], classes[g, z[g] == 1])
                drawn.append(self.data.draw_counts(values, t, animals, rng).sum(axis=0))
        return np.reshape(
            drawn, self.latent[role][1] if role in self.latent else self.observed.shape
        )


def _plain(array: Array, dtype: Any) -> Array:
    """One layout for the kernels, which are compiled again for any other."""
    flags = array.flags
    return array if flags.carray and array.dtype == dtype else np.array(array, dtype, order="C")
