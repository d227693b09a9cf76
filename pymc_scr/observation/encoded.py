"""Put a population's fragments in order, and have each process encode its records."""

from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from pymc_scr._numba.probe import check_numba
from pymc_scr._support import Array
from pymc_scr.identity.fragments import Fragment, Reading, Sighting, starts
from pymc_scr.identity.merging import Roster
from pymc_scr.identity.tables import Classes, FragmentTable, Readings
from pymc_scr.observation.interface import Pools, Scales
from pymc_scr.observation.parameters import Parameters
from pymc_scr.observation.process import Process
from pymc_scr.spec.animals import Animals
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec


class EncodedData:
    """The tables that both methods share. `fragments` is in the kernels' order."""

    def __init__(self, model_spec: ModelSpec, roster: Roster, processes: Sequence[Process]) -> None:
        check_numba()
        self.model_spec, self.roster, self.processes = model_spec, roster, processes
        patterns, self.examples, allowed = _patterns(roster)
        self.classes = _classes(
            model_spec.population, any(f.readings or f.sightings for f in self.examples)
        )
        marks = np.reshape(
            [f.marks for f in self.examples], (len(allowed), len(self.classes.levels))
        )

        def place(at: int, f: Fragment) -> tuple[float, ...]:
            """Sorts a session's pooled fragments last, and is equal within a pool."""
            if not f.poolable:
                return (f.session, -1, at)
            return (f.session, f.runs[0][0], *processes[f.runs[0][0]].pool_key(f), patterns[f])

        keys = {f: place(at, f) for at, f in enumerate(roster.fragments)}
        self.fragments = fragments = sorted(keys, key=keys.__getitem__)
        self.position = position = {f: at for at, f in enumerate(fragments)}
        counts = Counter(keys[f] for f in fragments if f.poolable)
        first = {keys[f]: f for f in reversed(fragments)}
        pools = {key: at for at, key in enumerate(sorted(counts, key=lambda key: key[1]))}
        self.pools = Pools(
            first=np.array([position[first[key]] for key in pools]),
            count=np.array([counts[key] for key in pools]),
            pattern=np.array([key[-1] for key in pools]),
            of_fragment=np.array([pools.get(keys[f], -1) for f in fragments]),
        )
        x, y = np.reshape([self._middle(f) for f in fragments], (-1, 2)).T
        self.table = FragmentTable(
            start=np.searchsorted([f.session for f in fragments], np.arange(len(roster.names) + 1)),
            anchor=np.array([f.anchor for f in fragments]),
            pattern=np.array([patterns[f] for f in fragments]),
            side=np.array([f.side for f in fragments]),
            x=x,
            y=y,
            size=np.array([f.size for f in fragments]),
            detected=np.array([f.detected for f in fragments]),
            apart_start=starts([len(f.apart) for f in fragments]),
            apart=np.array([position[other] for f in fragments for other in f.apart]),
            marks=marks,
            readings=_readings(self.examples, roster.names),
            allowed=allowed,
        )
        self.log_constants = np.zeros(len(fragments))
        for source, process in enumerate(processes):
            own = {at: first[key] for key, at in pools.items() if key[1] == source}
            self.log_constants += process.encode(fragments, own)

    def _middle(self, f: Fragment) -> Array:
        return (f.places if f.size else self.model_spec.population.grids[f.session].xy).mean(axis=0)

    @cached_property
    def plausible(self) -> Array:
        """The table of names allowed, less those that tags rule out at typical error rates."""
        table = self.table.allowed.copy()
        for row, f in zip(table, self.examples, strict=True):
            for one in f.sightings:
                row &= one.typical[_lacking(one, self.roster.names, f.session)] > 0
        return table

    @cached_property
    def evidence(self) -> tuple[Array, Array]:
        """Return where each mark's columns start, and the log of `Guides.evidence`."""
        read = {reading.mark for f in self.examples for reading in f.readings}
        start = starts([n * (mark in read) for mark, n in enumerate(self.classes.levels)])
        table = np.zeros((len(self.examples), start[-1]))
        for row, f in zip(table, self.examples, strict=True):
            for reading in f.readings:
                own = row[start[reading.mark] : start[reading.mark + 1]]
                own += np.log(reading.typical + 1e-300)
                own -= own.max()
        return start, table

    def new_parameters(self) -> Parameters:
        size, bounded = self.model_spec.size, self.model_spec.probabilities
        return Parameters(values=np.ones(size), gradient=np.zeros(size), at_most_one=bounded)

    def new_scales(self) -> Scales:
        zeros = np.zeros(len(self.model_spec.population.sessions))
        return Scales(spread=zeros, finest=zeros, reach=zeros)

    def tally(self, g: int, owners: Sequence[Array], rows: Sequence[object], n: int) -> Array:
        """Count some records of each part, by their `n` owners and the columns of `detections`."""
        tables = [
            np.zeros((n, len(process.source.columns)), np.int64) for process in self.processes
        ]
        for table, process, owner, own in zip(tables, self.processes, owners, rows, strict=True):
            if table.size and len(owner):
                np.add.at(table, (owner, process.tally(g, own)), 1)
        return np.hstack(tables)

    def draw_counts(
        self, values: Array, g: int, animals: Animals, rng: np.random.Generator
    ) -> Array:
        """Run the surveys forwards, and count the records kept, by animal and column."""
        rows = [
            one.draw(values, g, animals, rng)
            if one.source.columns and g in one.source.covered
            else None
            for one in self.processes
        ]
        owners = [np.zeros(0) if own is None else own["animal"].to_numpy() for own in rows]
        counts = self.tally(g, owners, rows, len(animals.xy))
        ends = np.cumsum([len(source.columns) for source in self.model_spec.sources])
        for source, own in zip(
            self.model_spec.sources, np.split(counts, ends[:-1], axis=1), strict=True
        ):
            own[own.sum(axis=1) < source.min_detections] = 0
        return counts

    def observed(self) -> Array:
        """Each fragment's number of records in each column."""
        blocks = []
        for g in range(len(self.roster.names)):
            own = self.fragments[self.table.start[g] : self.table.start[g + 1]]
            owners, rows = [], []
            for source, process in enumerate(self.processes):
                found = [f.rows_of(source) for f in own]
                owners.append(np.repeat(np.arange(len(own)), [len(one) for one in found]))
                rows.append(process.source.records.iloc[[row for one in found for row in one]])
            blocks.append(self.tally(g, owners, rows, len(own)))
        return np.concatenate(blocks)


def _classes(population: PopulationSpec, readings: bool) -> Classes:
    marks, sizes = population.marks, (population.groups.max(axis=0) + 1).tolist()
    stride = [prod(sizes[at + 1 :]) * (mark in population.grouped) for at, mark in enumerate(marks)]
    proportions = [
        [population.proportion_positions(g, mark)[0] for mark in marks]
        for g in range(len(population.sessions))
    ]
    return Classes(
        levels=np.array([len(levels) for levels in marks.values()]),
        common=np.array(list(map(population.common, marks))),
        intricate=readings or bool(population.n_common),
        stride=np.array(stride),
        proportions=np.array(proportions),
        n_groups=len(population.groups),
    )


def _patterns(roster: Roster) -> tuple[dict[Fragment, int], list[Fragment], Array]:
    """Number the distinct limits on an owner, those of poolable fragments first.

    Returns each fragment's number, a fragment for each number, and the table of names allowed.
    """
    width = max(map(len, roster.names))
    rows: dict[object, tuple[bool, ...]] = {}
    patterns: dict[tuple[object, ...], int] = {}
    numbers, examples, allowed = {}, list[Fragment](), []
    for f in sorted(roster.fragments, key=lambda f: not f.poolable):
        if (limits := (f.session, f.only, f.barred)) not in rows:
            names = roster.names[f.session]
            rows[limits] = (*map(f.may_be, names), *[True] * (width - len(names)), f.may_be(None))
        key = (tuple(f.marks), rows[limits], *sorted(map(id, [*f.readings, *f.sightings])))
        numbers[f] = patterns.setdefault(key, len(patterns))
        if numbers[f] == len(examples):
            examples.append(f)
            allowed.append(rows[limits])
    return numbers, examples, np.array(allowed, int).reshape(-1, width + 1)


def _lacking(sighting: Sighting, names: list[list[str]], g: int) -> Array:
    """By column of `allowed`: 1 for an animal that was not wearing the tag."""
    lacking = np.ones(max(map(len, names)) + 1, int)
    lacking[: len(names[g])] = [name not in sighting.wearers for name in names[g]]
    return lacking


def _readings(examples: list[Fragment], names: list[list[str]]) -> Readings:
    """A sighting is a reading whose true level comes from the owner's name."""
    sessions = {one: f.session for f in examples for one in f.sightings}
    as_reading = {
        one: Reading(-1 - at, np.ones(2), one.position, one.typical)
        for at, one in enumerate(sessions)
    }
    own = [[*f.readings, *(as_reading[one] for one in f.sightings)] for f in examples]
    every = [reading for readings in own for reading in readings]
    distinct = list(dict.fromkeys(every))
    offset = dict(zip(distinct, starts([len(one.constant) for one in distinct]), strict=False))
    lacking = [_lacking(one, names, g) for one, g in sessions.items()]
    return Readings(
        start=starts(list(map(len, own))),
        mark=np.array([one.mark for one in every]),
        offset=np.array([offset[one] for one in every]),
        constant=np.concatenate([[], *(one.constant for one in distinct)]),
        position=np.concatenate([[], *(one.position for one in distinct)]),
        lacking=np.reshape(lacking, (len(lacking), max(map(len, names)) + 1)),
    )
