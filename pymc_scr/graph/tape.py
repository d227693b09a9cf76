"""The model's own arithmetic from free variables to parameters and priors, one scalar at a time.

Interpreting it takes a few nanoseconds an instruction, and needs no compiling for a new model.
"""

import math

import numpy as np

from pymc_scr._numba.jit import entry, inline, kernel
from pymc_scr._numba.structs import Floats, Ints, IntTable, Struct

OPERATIONS = """add subtract multiply divide where exp log less less_equal equal not_equal
logical_and logical_or logical_not maximum minimum negative absolute sign floor trunc isnan isinf
sqrt expit softplus log1p expm1 power gammaln erf erfc erfcx tanh sin cos arctan2""".split()  # noqa: SIM905
(
    ADD, SUBTRACT, MULTIPLY, DIVIDE, WHERE, EXP, LOG, LESS, LESS_EQUAL, EQUAL, NOT_EQUAL,
    AND, OR, NOT, MAXIMUM, MINIMUM, NEGATIVE, ABSOLUTE, SIGN, FLOOR, TRUNC, ISNAN, ISINF,
    SQRT, EXPIT, SOFTPLUS, LOG1P, EXPM1, POWER, GAMMALN, ERF, ERFC, ERFCX, TANH, SIN, COS, ARCTAN2,
) = range(len(OPERATIONS))  # fmt: skip


class Tape(Struct):
    registers: Floats
    instructions: IntTable  # each an operation, its result's register, and three arguments'
    everything: Ints  # their numbers


@inline
def _plain(operation: int, a: float, b: float) -> float:
    if operation == LESS:
        return 1.0 * (a < b)
    if operation == LESS_EQUAL:
        return 1.0 * (a <= b)
    if operation in (EQUAL, NOT_EQUAL):
        return 1.0 * ((a == b) == (operation == EQUAL))
    if operation in (AND, OR):
        return 1.0 * ((a != 0.0) + (b != 0.0) > (operation == AND))
    if operation == NOT:
        return 1.0 * (a == 0.0)
    if operation in (MAXIMUM, MINIMUM):
        return a if (a > b) == (operation == MAXIMUM) or a != a else b
    if operation in (NEGATIVE, ABSOLUTE):
        return -a if operation == NEGATIVE or a < 0.0 else a
    if operation == SIGN:
        return 1.0 * (a > 0.0) - (a < 0.0)
    if operation in (FLOOR, TRUNC):
        return np.floor(a) if operation == FLOOR or a > 0.0 else -np.floor(-a)
    return 1.0 * (a != a if operation == ISNAN else abs(a) == math.inf)


@inline
def _special(operation: int, a: float, b: float) -> float:
    if operation == SQRT:
        return math.sqrt(a)
    if operation == EXPIT:
        return 1.0 / (1.0 + math.exp(-a))
    if operation == SOFTPLUS:
        return max(a, 0.0) + math.log1p(math.exp(-abs(a)))
    if operation in (LOG1P, EXPM1):
        return math.log1p(a) if operation == LOG1P else math.expm1(a)
    if operation == POWER:
        return a * a if b == 2.0 else math.pow(a, b)
    if operation == GAMMALN:
        return math.lgamma(a)
    if operation in (ERF, ERFC):
        return math.erf(a) if operation == ERF else math.erfc(a)
    if operation == ERFCX:
        w = 0.5 / (a * a)
        return (
            math.exp(a * a) * math.erfc(a)
            if a < 25.0
            else (1.0 - w * (1.0 - 3.0 * w * (1.0 - 5.0 * w))) / (a * math.sqrt(math.pi))
        )
    if operation in (SIN, COS):
        return math.sin(a) if operation == SIN else math.cos(a)
    return math.tanh(a) if operation == TANH else math.atan2(a, b)


@kernel
def run(tape: Tape, steps: Ints) -> None:
    """Carry out some of the instructions."""
    registers, instructions = tape.registers, tape.instructions
    for i in range(len(steps)):
        at = np.uint64(steps[i])  # unsigned, so that numba does not test for a negative index
        operation, a, b = (
            instructions[at, 0],
            registers[np.uint64(instructions[at, 2])],
            registers[np.uint64(instructions[at, 3])],
        )
        if operation == ADD:
            result = a + b
        elif operation == SUBTRACT:
            result = a - b
        elif operation == MULTIPLY:
            result = a * b
        elif operation == DIVIDE:
            result = a / b
        elif operation == WHERE:
            result = b if a != 0.0 else registers[instructions[at, 4]]
        elif operation <= LOG:
            result = math.exp(a) if operation == EXP else math.log(a)
        else:
            result = _plain(operation, a, b) if operation < SQRT else _special(operation, a, b)
        registers[np.uint64(instructions[at, 1])] = result


@entry
def play(tape: Tape) -> None:
    run(tape, tape.everything)
