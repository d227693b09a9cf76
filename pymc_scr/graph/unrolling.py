"""Unroll a `Program` into a tape of scalar instructions."""

from collections.abc import Sequence

import numpy as np

from pymc_scr._support import Array
from pymc_scr.graph.program import MOVES, Program
from pymc_scr.graph.tape import OPERATIONS, Tape
from pymc_scr.graph.translation import UntranslatableError


class Unrolled:
    """`inputs` and `outputs` have each element's register. Equal instructions are made once."""

    def __init__(self, program: Program, shapes: Sequence[tuple[int, ...]], most: int) -> None:
        self.size, self._most = 0, most
        self._constants: list[tuple[Array, Array]] = []
        self._blocks: list[Array] = []  # within one, no instruction needs another
        self.inputs = [self._new(int(np.prod(shape))).reshape(shape) for shape in shapes]
        values, inputs = list[Array](), iter(self.inputs)
        for operation, arguments, option in program.steps:
            given = [values[at] for at in arguments]
            if operation == "input":
                values.append(next(inputs))
            elif operation == "constant":
                values.append(self._constant(option))
            elif operation in MOVES:
                values.append(np.asarray(MOVES[operation](option, *given)))
            elif operation == "reduce":
                values.append(self._reduce(option[0], np.moveaxis(given[0], option[1], 0)))
            else:
                values.append(self._emit(operation, *given))
        self.outputs = [values[at] for at in program.outputs]
        self.instructions = np.concatenate([np.zeros((0, 5), int), *self._blocks])

    def _new(self, n: int) -> Array:
        self.size += n
        if self.size > self._most:
            raise UntranslatableError("too much arithmetic")
        return np.arange(self.size - n, self.size)

    def _constant(self, values: Array) -> Array:
        distinct, at = np.unique(values, return_inverse=True)
        self._constants.append((registers := self._new(len(distinct)), distinct))
        return registers[at.ravel()].reshape(np.shape(values))

    def _emit(self, operation: str, *arguments: Array) -> Array:
        if operation not in OPERATIONS:
            raise UntranslatableError(operation)
        a, b, c = np.broadcast_arrays(*(*arguments, *arguments[:1] * 2)[:3])
        keys = (a.ravel() * self._most + b.ravel()) * self._most + c.ravel()
        _, first, at = np.unique(keys, return_index=True, return_inverse=True)
        results = self._new(len(first))
        code = np.full(len(first), OPERATIONS.index(operation))
        self._blocks.append(
            np.column_stack([code, results, *(x.ravel()[first] for x in (a, b, c))])
        )
        return results[at].reshape(a.shape)

    def _reduce(self, operation: str, rows: Array) -> Array:
        if not len(rows):
            return self._constant(np.full(rows.shape[1:], getattr(np, operation).identity, float))
        while (half := len(rows) // 2) > 0:
            rows = np.concatenate(
                [self._emit(operation, rows[:half], rows[half : 2 * half]), rows[2 * half :]]
            )
        return np.asarray(rows[0])

    def downstream(self, registers: Array) -> Array:
        """By register: whether it is one of these, or depends on one."""
        touched = np.zeros(self.size, bool)
        touched[registers] = True
        for block in self._blocks:
            touched[block[:, 1]] = touched[block[:, 2:]].any(axis=1)
        return touched

    def new_tape(self) -> Tape:
        registers = np.zeros(self.size)
        for at, values in self._constants:
            registers[at] = values
        return Tape(
            registers=registers,
            instructions=self.instructions,
            everything=np.arange(len(self.instructions)),
        )
