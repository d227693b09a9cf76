"""A latent population and its detections: the arrays behind the model's variables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pymc_scr import process
from pymc_scr._support import Array
from pymc_scr.encoding.design import encode_design
from pymc_scr.encoding.grouping import Grouping
from pymc_scr.encoding.guides import encode_guides
from pymc_scr.encoding.region import encode_region
from pymc_scr.encoding.scales import guess_sigma
from pymc_scr.encoding.start import find_clusters, move_into
from pymc_scr.kernels import slots
from pymc_scr.kernels.state import State, new_state
from pymc_scr.spec import Spec


class Slots(NamedTuple):
    """A population as the kernels take it: always with a session axis, and owners by fragment."""

    z: Array
    s: Array
    classes: Array
    slot_of: Array


class Population:
    """What the variables ``z``, ``s``, ``classes``, ``identity`` and ``detections`` share.

    `step` names the step method that samples them. Methods that take `inputs` expect the
    parameters, in the spec's order, followed by the latent variables in the order of `latent`.
    """

    def __init__(self, spec: Spec, grouping: Grouping, step: str) -> None:
        self.spec, self.step, self.capacity = spec, step, int(spec.M or 0)
        encoded = self.encoded = encode_design(spec, grouping)
        self.region = encode_region(spec)
        self.guides, self._places = encode_guides(spec, encoded)
        self.n_named = np.array([len(names) for names in grouping.names])
        # The papers' augmentation takes a known animal's z = 1 as one more observation of psi.
        self._n_chosen = np.array(grouping.n_chosen) * (spec.abundance == "density")
        self._sigma = guess_sigma(spec, grouping)
        position = {fragment: at for at, fragment in enumerate(encoded.fragments)}
        self.event_fragment = np.array([position[f] for f in grouping.events.values()], int)
        self._joint_events = len(set(self.event_fragment)) < len(self.event_fragment)
        self.event_session = np.array([f.g for f in grouping.events.values()], int)

        n_sessions, n_marks = len(spec.spaces), len(spec.marks)
        self.batch = (n_sessions,) if n_sessions > 1 else ()
        self.latent = {"z": ("int8", (*self.batch, self.capacity))}
        self.latent["s"] = ("float64", (*self.batch, self.capacity, 2))
        if n_marks:
            self.latent["classes"] = ("int16", (*self.batch, self.capacity, n_marks))
        if grouping.events:
            self.latent["identity"] = ("int32", (len(grouping.events),))
        self._no_classes = np.zeros((n_sessions, self.capacity, 0), np.int16)
        self.support = self.start(np.random.default_rng(0))  # which refuses too small an M
        self._seen_by_name = np.zeros((n_sessions, self.capacity), bool)
        for f in encoded.fragments:
            if f.anchor >= 0 and f.rows:
                self._seen_by_name[f.g, f.anchor] = True
        records = spec.survey._records
        self.observed = self._by_detector([records[records["g"] == g] for g in range(n_sessions)])

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_state"}

    def new_state(self) -> State:
        return new_state(
            self.encoded.design,
            self.region,
            self.encoded.pools,
            self.spec.size,
            self.capacity,
            self.spec.abundance == "psi",
            self.n_named,
            self._n_chosen,
        )

    @cached_property
    def _state(self) -> State:
        return self.new_state()

    def to_slots(self, latent: Sequence[Array]) -> Slots:
        given, shape = dict(zip(self.latent, latent, strict=True)), self._no_classes.shape[:2]
        slot_of = self.encoded.design.fragments.anchor.copy()
        if "identity" in given:
            slot_of[self.event_fragment] = given["identity"]
            if self._joint_events:  # events of one fragment must agree on its owner
                slot_of[self.event_fragment[slot_of[self.event_fragment] != given["identity"]]] = -1
        classes = given.get("classes", self._no_classes)
        return Slots(
            _plain(given["z"], np.int8).reshape(shape),
            _plain(given["s"], np.float64).reshape(*shape, 2),
            _plain(classes, np.int16).reshape(*shape, classes.shape[-1]),
            slot_of,
        )

    def from_slots(self, found: Slots) -> list[Array]:
        values = found._asdict() | {"identity": found.slot_of[self.event_fragment]}
        return [
            values[name].astype(dtype).reshape(shape)
            for name, (dtype, shape) in self.latent.items()
        ]

    def set_parameters(self, state: State, parameters: Sequence[Array]) -> None:
        values = state.parameters.values
        for place, value in zip(self.spec.slices.values(), parameters, strict=False):
            values[place] = value.ravel()

    def log_density(self, *inputs: Array) -> list[Array]:
        """The joint log density of the population and the data, and its gradient by parameter."""
        state, places = self._state, self.spec.slices.values()
        self.set_parameters(state, inputs)
        value = slots.log_density(state, *self.to_slots(inputs[len(places) :]), True)
        gradient = state.parameters.gradient.copy()
        shaped = (
            gradient[place].reshape(x.shape) for place, x in zip(places, inputs, strict=False)
        )
        return [np.array(value), *shaped]

    def start(self, rng: np.random.Generator) -> Slots:
        """A random population that could have made the data, with no undetected animals."""
        shape, design = self._no_classes.shape[:2], self.encoded.design
        found = Slots(
            np.zeros(shape, np.int8),
            np.zeros((*shape, 2)),
            np.zeros((*shape, len(design.levels)), np.int16),
            np.zeros(len(self._places), int),
        )
        radius = self._sigma * rng.uniform(1, 4) * (0.25 if design.acoustic else 1)
        for g, space in enumerate(self.spec.spaces):
            clusters = find_clusters(
                self.encoded, g, self._places, self.n_named[g], self.capacity, radius, rng
            )
            n = len(clusters.xy)
            found.s[g] = process.draw_points(space, None, self.capacity, rng)
            found.z[g, :n], found.s[g, :n], found.classes[g, :n] = 1, clusters.xy, clusters.classes
            found.slot_of[design.fragments.start[g] : design.fragments.start[g + 1]] = (
                clusters.owner
            )
        return found

    def settle(self, s: Array, abundance: Array) -> Array:
        """Return the centres `s`, each moved to where there is density if need be."""
        values = self._values({self.spec.abundance: abundance})
        centres = s.reshape(-1, self.capacity, 2)
        moved = [
            move_into(space, self.spec.cell_density(values, g), centres[g])
            for g, space in enumerate(self.spec.spaces)
        ]
        return np.reshape(moved, s.shape)

    def support_centres(self, abundance: Array) -> list[Array]:
        return [self.settle(self.support.s, abundance).reshape(self.latent["s"][1])]

    def count_detected(self, identity: Array) -> list[Array]:
        """The number of animals that own a detection; -1 in a prior draw, which has no owners."""
        owns = self._seen_by_name.copy()
        owns[self.event_session, identity] = True
        return [np.where(identity[0] < 0, -1, owns.sum(axis=1)).reshape(self.batch)]

    def _values(self, given: dict[str, Array]) -> Array:
        values = np.ones(self.spec.size)
        for name, value in given.items():
            if name in self.spec.slices:
                values[self.spec.slices[name]] = np.ravel(value)
        return values

    def _by_detector(self, sessions: Sequence[Any]) -> Array:
        size = len(self.spec.coords["detector"])
        counts = [
            np.bincount(positions[rows["j"]], rows.get("count"), size)
            for positions, rows in zip(self.spec.detector_positions, sessions, strict=True)
        ]
        return np.reshape(counts, (*self.batch, size)).astype(np.int64)

    def draw(self, role: str, given: dict[str, Array], rng: np.random.Generator) -> Array:
        """Draw one of the variables forwards, given those that it depends on."""
        if role == "identity":
            return np.full(len(self.event_fragment), -1)
        spec, values, drawn = self.spec, self._values(given), []
        shape = self._no_classes.shape[:2]
        for g, space in enumerate(spec.spaces):
            if role == "z":
                n = process.draw_size(spec, values, g, rng)
                drawn.append(rng.permutation(self.capacity) < n)
            elif role == "classes":
                drawn.append(process.draw_classes(spec, values, g, self.capacity, rng))
            elif role == "s":
                alive = given["z"].reshape(shape)[g] == 1
                xy = process.draw_points(space, None, self.capacity, rng)
                xy[alive] = process.draw_points(
                    space, spec.cell_density(values, g), alive.sum(), rng
                )
                drawn.append(xy)
            else:
                z, s, classes, _ = self.to_slots([given[name] for name in self.latent])
                animals = process.Animals(s[g, z[g] == 1], classes[g, z[g] == 1])
                drawn.append(process.draw_detections(spec, values, g, animals, rng))
        if role == "detections":
            return self._by_detector(drawn)
        return np.reshape(drawn, self.latent[role][1])


def _plain(array: Array, dtype: Any) -> Array:
    """One layout for the kernels, which are compiled again for any other."""
    flags = array.flags
    return array if flags.carray and array.dtype == dtype else np.array(array, dtype, order="C")
