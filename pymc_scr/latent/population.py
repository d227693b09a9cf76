"""A latent population and its detections: the arrays behind the model's variables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_scr._support import Array
from pymc_scr.identity.fragments import guess_sigma
from pymc_scr.latent import precompile, slots
from pymc_scr.latent.memory import new_state
from pymc_scr.latent.moves.tables import encode_proposal_tables, find_birthplaces, likely_centres
from pymc_scr.latent.region import encode_region
from pymc_scr.latent.start import find_clusters, mend_classes, move_into
from pymc_scr.latent.state import State
from pymc_scr.observation.encoded import EncodedData
from pymc_scr.observation.schedule import combine_schedules
from pymc_scr.spec.prior_draws import Animals, draw_classes, draw_points, draw_size


class Slots(NamedTuple):
    """A population as the kernels take it, always with an axis of strata."""

    z: Array
    s: Array
    classes: Array
    slot_of: Array  # By fragment: the slot of its owner.


class Population:
    """What the variables ``z``, ``s``, ``classes``, ``identity`` and ``detections`` share.

    `step` names the step method that samples them, and `likely_n` is a guess by stratum. `latent`
    has the dtype and shape of each latent variable, and `support` is their starting value. An
    *event* is an element of ``identity``: something recorded whose owner is latent.
    """

    def __init__(self, data: EncodedData, step: str, likely_n: Sequence[float]) -> None:
        precompile.begin()
        self.data, self.model_spec, self.step = data, data.model_spec, step
        spec = self.spec = data.model_spec.population
        self.capacity, self.batch, self.region = int(spec.M or 0), spec.batch, encode_region(spec)
        self.n_named = np.array([len(names) for names in data.names])
        self.schedule = combine_schedules([process.schedule for process in data.processes])
        maps = find_birthplaces(data)
        self.tables = encode_proposal_tables(data, self.schedule, maps)
        self._places = likely_centres(data, maps)
        self.event_fragment = np.array([data.position[f] for _, f in data.events], int)
        self._event_stratum = np.array([f.stratum for _, f in data.events], int)
        self._joint_events = len(set(self.event_fragment)) < len(data.events)
        # A locus with over 255 alleles has more genotypes than 16 bits can number.
        self._class_type = "int16" if data.classes.levels.max(initial=0) < 2**15 else "int32"
        self._shape = (len(spec.strata), self.capacity)
        self.support, self.n_clusters = self._first_start(likely_n)

    def _first_start(self, likely_n: Sequence[float]) -> tuple[Slots, Array]:
        """Return a fixed start and its number of detected animals, or refuse too small an M.

        Undetected animals are added, so that a user's term on N starts at a plausible value.
        """
        start = self.start(np.random.default_rng(0))
        n_clusters = start.z.sum(axis=1)
        for z, n, likely in zip(start.z, n_clusters, likely_n, strict=True):
            z[: int(min(likely, (n + self.capacity) // 2))] = 1
        return start, n_clusters

    @cached_property
    def latent(self) -> dict[str, tuple[str, tuple[int, ...]]]:
        shape = (*self.batch, self.capacity)
        latent = {"z": ("int8", shape), "s": ("float64", (*shape, 2))}
        if self.spec.marks:
            latent["classes"] = (self._class_type, (*shape, len(self.spec.marks)))
        if self.data.events:
            latent["identity"] = ("int32", (len(self.data.events),))
        return latent

    @cached_property
    def seen_by_name(self) -> Array:
        """By stratum and slot: whether it holds an animal that was detected under its name."""
        seen = np.zeros(self._shape, bool)
        for f in self.data.fragments:
            seen[f.stratum, f.anchor] |= f.anchor >= 0 and f.detected
        return seen

    @cached_property
    def observed(self) -> Array:
        """The value of ``detections``: the number of records in each column, by stratum."""
        by_stratum = np.split(self.data.observed(), self.data.table.start[1:-1])
        return np.array([one.sum(axis=0) for one in by_stratum])[... if self.batch else 0]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_state"}

    def new_state(self) -> State:
        """Make working memory for one chain, once the kernels have been compiled."""
        state = new_state(self.data, self.region)  # This compiles the processes' hooks.
        precompile.finish()
        return state

    @cached_property
    def _state(self) -> State:
        return self.new_state()

    def to_slots(self, latent: Sequence[Array]) -> Slots:
        """Convert values of the latent variables, in the order of `latent`, for the kernels."""
        (z, s, *rest), slot_of, n_marks = latent, self.data.table.anchor, len(self.spec.marks)
        classes = rest[0] if n_marks else np.zeros(0, self._class_type)
        if "identity" in self.latent:
            slot_of = slot_of.copy()
            slot_of[self.event_fragment] = rest[-1]
            if self._joint_events:  # The events of one fragment must agree on its owner.
                slot_of[self.event_fragment[slot_of[self.event_fragment] != rest[-1]]] = -1
        return Slots(
            _contiguous(z, np.int8).reshape(self._shape),
            _contiguous(s, np.float64).reshape(*self._shape, 2),
            _contiguous(classes, self._class_type).reshape(*self._shape, n_marks),
            slot_of,
        )

    def from_slots(self, found: Slots) -> list[Array]:
        """Convert back to values of the latent variables."""
        values = found._asdict() | {"identity": found.slot_of[self.event_fragment]}
        types = self.latent.items()
        return [values[name].astype(dtype).reshape(shape) for name, (dtype, shape) in types]

    def log_density(self, *inputs: Array) -> list[Array]:
        """Return the joint log density of the population and the data, and then its gradients.

        The `inputs` are the values of the model's parameters, and then of the latent variables.
        """
        state, model_spec = self._state, self.model_spec
        model_spec.load(state.parameters.values, inputs)
        value = slots.log_density(state, *self.to_slots(inputs[len(model_spec.entries) :]), True)
        return [np.array(value), *model_spec.unflatten(state.parameters.gradient, inputs)]

    def start(self, rng: np.random.Generator) -> Slots:
        """Draw a population that could have made the data, with no undetected animals."""
        z, s = np.zeros(self._shape, np.int8), np.zeros((*self._shape, 2))
        classes = np.zeros((*self._shape, len(self.spec.marks)), self._class_type)
        slot_of = np.zeros(len(self._places), int)
        sigma = guess_sigma(self.spec, self.data.fragments)
        radius = sigma * rng.uniform(1, 4) * self.schedule.start_radius
        for g, (_, space, _) in enumerate(self.spec.strata):
            clusters = find_clusters(self.data, g, self._places, self.capacity, radius, rng)
            n, slot_of[clusters.span] = clusters.n, clusters.owner[clusters.span]
            classes[g, :n] = clusters.draw_classes(rng)
            s[g] = draw_points(space, None, self.capacity, rng)
            z[g, :n], s[g, :n] = 1, clusters.xy[:n]
        return Slots(z, s, classes, slot_of)

    def make_possible(self, found: Slots, values: Array) -> Slots:
        """Change the centres and classes that are impossible under some parameters."""
        s = np.empty_like(found.s)
        for g, (t, space, _) in enumerate(self.spec.strata):
            s[g] = move_into(space, self.spec.cell_density(values, t), found.s[g])
        classes = mend_classes(self.data, values, found.classes, found.slot_of)
        return found._replace(s=s, classes=classes)

    def support_point(self, role: str, keys: Sequence[str], *given: Array) -> list[Array]:
        """Return a latent variable's starting value, given the parameters named by `keys`."""
        found = self.make_possible(self.support, self._values(dict(zip(keys, given, strict=True))))
        return [self.from_slots(found)[list(self.latent).index(role)]]

    def count_detected(self, identity: Array) -> list[Array]:
        """Count the animals that own a detection. A prior draw has no owners, and gives -1."""
        owns = self.seen_by_name.copy()
        owns[self._event_stratum, identity] = True
        return [np.where(identity[0] < 0, -1, owns.sum(axis=1)).reshape(self.batch)]

    def _values(self, given: dict[str, Array]) -> Array:
        """Make the vector of all parameters, with a valid stand-in for those not `given`."""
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
        shape = self.latent[role][1] if role in self.latent else self.observed.shape
        return np.reshape(drawn, shape)


def _contiguous(array: Array, dtype: Any) -> Array:
    """Give an array the layout that the kernels expect, as any other would compile them again."""
    suitable = array.flags.carray and array.dtype == dtype
    return array if suitable else np.array(array, dtype, order="C")
