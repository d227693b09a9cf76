"""Turn a `Program`, whose steps act on arrays, into a `Tape`, whose instructions act on numbers.

Each number that the program handles gets a register, which is its place in the tape's memory. The
program is then followed with arrays of registers in place of arrays of values. A step that only
rearranges an array therefore needs no instruction.
"""

from collections.abc import Sequence

import numpy as np

from pymc_scr._support import Array
from pymc_scr.graph.program import REARRANGEMENTS, Program
from pymc_scr.graph.tape import OPERATIONS, Tape
from pymc_scr.graph.translation import UntranslatableError


class Unrolled:
    """A program as instructions, for inputs of the given shapes and in at most `most` registers.

    `inputs` and `outputs` hold, for each of the program's, the register of each element.
    """

    def __init__(self, program: Program, shapes: Sequence[tuple[int, ...]], most: int) -> None:
        self.size, self._most = 0, most
        self._constants: list[tuple[Array, Array]] = []  # registers, and their values
        self._blocks: list[Array] = []  # of instructions; none needs another of its own block
        self.inputs = [self._new(int(np.prod(shape))).reshape(shape) for shape in shapes]
        values, inputs = list[Array](), iter(self.inputs)
        for operation, arguments, option in program.steps:
            given = [values[at] for at in arguments]
            if operation == "input":
                values.append(next(inputs))
            elif operation == "constant":
                values.append(self._constant(option))
            elif operation in REARRANGEMENTS:
                values.append(np.asarray(REARRANGEMENTS[operation](option, *given)))
            elif operation == "reduce":
                values.append(self._reduce(option[0], np.moveaxis(given[0], option[1], 0)))
            else:
                values.append(self._elementwise(operation, *given))
        self.outputs = [values[at] for at in program.outputs]
        self.instructions = np.concatenate([np.zeros((0, 5), int), *self._blocks])

    def _new(self, n: int) -> Array:
        """Return `n` registers that are not yet in use."""
        self.size += n
        if self.size > self._most:
            raise UntranslatableError("too much arithmetic")
        return np.arange(self.size - n, self.size)

    def _constant(self, values: Array) -> Array:
        """Return registers that hold these values. Equal values share one."""
        distinct, at = np.unique(values, return_inverse=True)
        self._constants.append((registers := self._new(len(distinct)), distinct))
        return registers[at.ravel()].reshape(np.shape(values))

    def _elementwise(self, operation: str, *arguments: Array) -> Array:
        """Add an instruction for each distinct set of arguments. Return the results' registers."""
        if operation not in OPERATIONS:
            raise UntranslatableError(operation)
        padded = (*arguments, arguments[0], arguments[0])[:3]  # an instruction always has three
        a, b, c = np.broadcast_arrays(*padded)
        keys = (a.ravel() * self._most + b.ravel()) * self._most + c.ravel()
        _, first, at = np.unique(keys, return_index=True, return_inverse=True)
        results = self._new(len(first))
        code = np.full(len(first), OPERATIONS.index(operation))
        self._blocks.append(np.column_stack([code, results, *(x.flat[first] for x in (a, b, c))]))
        return results[at].reshape(a.shape)

    def _reduce(self, operation: str, rows: Array) -> Array:
        """Combine rows into one, by combining their two halves again and again."""
        if not len(rows):
            return self._constant(np.full(rows.shape[1:], getattr(np, operation).identity, float))
        while (half := len(rows) // 2) > 0:
            combined = self._elementwise(operation, rows[:half], rows[half : 2 * half])
            rows = np.concatenate([combined, rows[2 * half :]])
        return np.asarray(rows[0])

    def downstream(self, registers: Array) -> Array:
        """Return, for each register, whether it is one of these or depends on one."""
        touched = np.zeros(self.size, bool)
        touched[registers] = True
        for block in self._blocks:
            touched[block[:, 1]] = touched[block[:, 2:]].any(axis=1)
        return touched

    def new_tape(self) -> Tape:
        """Return a tape with registers of its own, in which the constants are already set."""
        registers = np.zeros(self.size)
        for at, values in self._constants:
            registers[at] = values
        everything = np.arange(len(self.instructions))
        return Tape(registers=registers, instructions=self.instructions, everything=everything)
