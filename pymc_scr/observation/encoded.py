"""Put a population's fragments in order, and have each process encode its records."""

from collections import defaultdict
from collections.abc import Sequence
from functools import cached_property
from math import prod

import numpy as np

from pymc_scr._numba.probe import check_numba
from pymc_scr._support import Array
from pymc_scr.identity.account import Account
from pymc_scr.identity.fragments import Fragment, Reading, Sighting, events_of, starts
from pymc_scr.identity.structs import Classes, FragmentTable, Readings
from pymc_scr.observation import process_of
from pymc_scr.observation.interface import Pools, Scales
from pymc_scr.observation.parameters import Parameters
from pymc_scr.spec.model import ModelSpec
from pymc_scr.spec.population import PopulationSpec
from pymc_scr.spec.prior_draws import Animals


class EncodedData:
    """The data of all the sources, as the arrays that both methods' kernels read.

    `fragments` are in the kernels' order: by stratum, with those of each pool together at its end.
    """

    def __init__(self, model_spec: ModelSpec, account: Account, fragments: list[Fragment]) -> None:
        check_numba()
        population = model_spec.population
        self.model_spec, self.account, self.events = model_spec, account, events_of(fragments)
        self.names, self.processes = account.names, list(map(process_of, model_spec.sources))
        self.n_chosen = account.fieldwork.n_chosen.copy()
        if population.abundance == "psi":  # marked animals then count as draws of z = 1
            self.n_chosen[:, :-1] = 0
        patterns, self.examples, allowed = _patterns(fragments, self.names)
        self.classes = _classes(population, any(f.readings or f.sightings for f in self.examples))
        pools = self._find_pools(fragments, patterns)
        pooled = [f for pool in pools for f in pool]
        unpooled = [f for f in fragments if not f.poolable]
        self.fragments = sorted(unpooled + pooled, key=lambda f: f.stratum)
        self.position = {f: at for at, f in enumerate(self.fragments)}
        pool_of = {f: at for at, pool in enumerate(pools) for f in pool}
        self.pools = Pools(
            first=np.array([self.position[pool[0]] for pool in pools]),
            count=np.array([len(pool) for pool in pools]),
            pattern=np.array([patterns[pool[0]] for pool in pools]),
            of_fragment=np.array([pool_of.get(f, -1) for f in self.fragments]),
        )
        self.table = self._tabulate(patterns, allowed)
        self.log_constants = np.zeros(len(fragments))
        for source, process in enumerate(self.processes):
            own = {at: pool[0] for at, pool in enumerate(pools) if pool[0].rows_of(source)}
            self.log_constants += process.encode(self.fragments, own)

    def _find_pools(
        self, fragments: list[Fragment], patterns: dict[Fragment, int]
    ) -> list[list[Fragment]]:
        """Group the interchangeable fragments, in order of source, session and pool key."""
        pools = defaultdict(list)
        for f in (f for f in fragments if f.poolable):
            source = f.runs[0][0]
            pools[source, f.session, *self.processes[source].pool_key(f), patterns[f]].append(f)
        return [pools[key] for key in sorted(pools)]

    def _tabulate(self, patterns: dict[Fragment, int], allowed: Array) -> FragmentTable:
        fragments, n_marks = self.fragments, len(self.classes.levels)
        x, y = np.reshape([self._middle(f) for f in fragments], (-1, 2)).T
        return FragmentTable(
            start=np.searchsorted([f.stratum for f in fragments], np.arange(len(self.names) + 1)),
            anchor=np.array([f.anchor for f in fragments]),
            pattern=np.array([patterns[f] for f in fragments]),
            side=np.array([f.side for f in fragments]),
            x=x,
            y=y,
            size=np.array([f.size for f in fragments]),
            detected=np.array([f.detected for f in fragments]),
            apart_start=starts([len(f.apart) for f in fragments]),
            apart=np.array([self.position[other] for f in fragments for other in f.apart]),
            marks=np.reshape([f.marks for f in self.examples], (len(allowed), n_marks)),
            readings=_readings(self.examples, self.names),
            allowed=allowed,
        )

    def _middle(self, f: Fragment) -> Array:
        """The mean place of a fragment's records, or that of the state space if it has none."""
        return (f.places if f.size else self.model_spec.population.grids[f.session].xy).mean(axis=0)

    @cached_property
    def plausible(self) -> Array:
        """The table of names allowed, less those that tags rule out at typical error rates."""
        table = self.table.allowed.copy()
        for row, f in zip(table, self.examples, strict=True):
            for one in f.sightings:
                row &= one.typical[_lacking(one, self.names, f.stratum)] > 0
        return table

    @cached_property
    def evidence(self) -> tuple[Array, Array]:
        """Return where each mark's columns start, and each pattern's log likelihood by level.

        This is at typical error rates, and only steers proposals and starting values.
        """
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

    def tally(self, t: int, owners: Sequence[Array], rows: Sequence[object], n: int) -> Array:
        """Count some records of each source, by their `n` owners and `detections`' columns."""
        tables = [
            np.zeros((n, len(process.source.columns)), np.int64) for process in self.processes
        ]
        for table, process, owner, own in zip(tables, self.processes, owners, rows, strict=True):
            if table.size and len(owner):
                np.add.at(table, (owner, process.tally(t, own)), 1)
        return np.hstack(tables)

    def draw_counts(
        self, values: Array, t: int, animals: Animals, rng: np.random.Generator
    ) -> Array:
        """Run the surveys forwards, and count the records kept, by animal and column."""
        rows = [
            one.draw(values, t, animals, rng)
            if one.source.columns and t in one.source.covered
            else None
            for one in self.processes
        ]
        owners = [np.zeros(0) if own is None else own["animal"].to_numpy() for own in rows]
        counts = self.tally(t, owners, rows, len(animals.xy))
        ends = np.cumsum([len(source.columns) for source in self.model_spec.sources])
        for source, own in zip(
            self.model_spec.sources, np.split(counts, ends[:-1], axis=1), strict=True
        ):
            own[own.sum(axis=1) < source.min_detections] = 0
        return counts

    def observed(self) -> Array:
        """Each fragment's number of records in each column."""
        blocks = []
        for g, stratum in enumerate(self.model_spec.population.strata):
            own = self.fragments[self.table.start[g] : self.table.start[g + 1]]
            owners, rows = [], []
            for source, process in enumerate(self.processes):
                found = [f.rows_of(source) for f in own]
                owners.append(np.repeat(np.arange(len(own)), [len(one) for one in found]))
                rows.append(process.source.records.iloc[[row for one in found for row in one]])
            blocks.append(self.tally(stratum.session, owners, rows, len(own)))
        return np.concatenate(blocks)


def _classes(population: PopulationSpec, readings: bool) -> Classes:
    """The population's marks as the kernels see them."""
    marks, sizes = population.marks, (population.groups.max(axis=0) + 1).tolist()
    stride = [prod(sizes[at + 1 :]) * (mark in population.grouped) for at, mark in enumerate(marks)]
    proportions = [
        [population.proportion_positions(stratum.session, mark)[0] for mark in marks]
        for stratum in population.strata
    ]
    return Classes(
        levels=np.array([len(levels) for levels in marks.values()]),
        common=np.array(list(map(population.common, marks))),
        intricate=readings or bool(population.n_common),
        stride=np.array(stride),
        proportions=np.array(proportions),
        n_groups=len(population.groups),
    )


def _patterns(
    fragments: list[Fragment], names: list[list[str]]
) -> tuple[dict[Fragment, int], list[Fragment], Array]:
    """Number the distinct limits on an owner, those of poolable fragments first.

    Returns each fragment's number, a fragment for each number, and the table of names allowed.
    """
    width = max(map(len, names))
    rows: dict[object, tuple[bool, ...]] = {}
    patterns: dict[tuple[object, ...], int] = {}
    numbers, examples, allowed = {}, list[Fragment](), []
    for f in sorted(fragments, key=lambda f: not f.poolable):
        if (limits := (f.stratum, f.only, f.barred)) not in rows:
            own = names[f.stratum]
            rows[limits] = (*map(f.may_be, own), *[True] * (width - len(own)), f.may_be(None))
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
    """The readings of each pattern. A tag's true level comes from its owner's name."""
    strata = {one: f.stratum for f in examples for one in f.sightings}
    as_reading = {
        one: Reading(-1 - at, np.ones(2), one.position, one.typical)
        for at, one in enumerate(strata)
    }
    own = [[*f.readings, *(as_reading[one] for one in f.sightings)] for f in examples]
    every = [reading for readings in own for reading in readings]
    distinct = list(dict.fromkeys(every))
    offset = dict(zip(distinct, starts([len(one.constant) for one in distinct]), strict=False))
    lacking = [_lacking(one, names, g) for one, g in strata.items()]
    return Readings(
        start=starts(list(map(len, own))),
        mark=np.array([one.mark for one in every]),
        offset=np.array([offset[one] for one in every]),
        constant=np.concatenate([[], *(one.constant for one in distinct)]),
        position=np.concatenate([[], *(one.position for one in distinct)]),
        lacking=np.reshape(lacking, (len(lacking), max(map(len, names)) + 1)),
    )
