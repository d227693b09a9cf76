"""A formula as a list of operations on single numbers, which compiled code can evaluate.

The step methods move a model's parameters between sweeps of the animals. For that they need the
user's own formulas for the parameters and their log priors, which differ from model to model. A
tape holds those as data, so a new model needs no compiling. An instruction takes a few nanoseconds.
"""

import math

import numpy as np

from pymc_scr._numba.jit import entry, inline, kernel
from pymc_scr._numba.structs import Floats, Ints, IntTable, Struct

# An operation's code is its place in this list. `run` relies on the order.
OPERATIONS = """add subtract multiply divide where exp log less less_equal equal not_equal
logical_and logical_or logical_not maximum minimum negative absolute sign floor trunc isnan isinf
sqrt expit softplus log1p expm1 power gammaln erf erfc erfcx tanh sin cos arctan2""".split()  # noqa: SIM905
(
    ADD, SUBTRACT, MULTIPLY, DIVIDE, WHERE, EXP, LOG, LESS, LESS_EQUAL, EQUAL, NOT_EQUAL,
    AND, OR, NOT, MAXIMUM, MINIMUM, NEGATIVE, ABSOLUTE, SIGN, FLOOR, TRUNC, ISNAN, ISINF,
    SQRT, EXPIT, SOFTPLUS, LOG1P, EXPM1, POWER, GAMMALN, ERF, ERFC, ERFCX, TANH, SIN, COS, ARCTAN2,
) = range(len(OPERATIONS))  # fmt: skip


class Tape(Struct):
    """Instructions, and the registers that hold every input, constant and result of theirs."""

    registers: Floats
    instructions: IntTable  # a row has an operation, its result's register and three arguments'
    everything: Ints  # the numbers of all the instructions, in order


@inline
def _compare_or_round(operation: int, a: float, b: float) -> float:
    """Apply one of the operations from LESS to ISINF. True is 1, and false is 0."""
    if operation in (LESS, LESS_EQUAL):
        return np.float64(a < b if operation == LESS else a <= b)
    if operation in (EQUAL, NOT_EQUAL):
        return np.float64(a == b if operation == EQUAL else a != b)
    if operation == AND:
        return np.float64(a != 0.0 and b != 0.0)
    if operation == OR:
        return np.float64(a != 0.0 or b != 0.0)
    if operation == NOT:
        return np.float64(a == 0.0)
    if operation == MAXIMUM:
        return a if a > b or math.isnan(a) else b
    if operation == MINIMUM:
        return b if a > b else a
    if operation in (NEGATIVE, ABSOLUTE):
        return -a if operation == NEGATIVE else abs(a)
    if operation == SIGN:
        return np.float64(a > 0.0) - np.float64(a < 0.0)
    if operation in (FLOOR, TRUNC):
        return np.floor(a) if operation == FLOOR else np.trunc(a)
    return np.float64(math.isnan(a) if operation == ISNAN else math.isinf(a))


@inline
def _special_function(operation: int, a: float, b: float) -> float:
    """Apply one of the operations from SQRT onwards."""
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
    if operation == ERFCX and a < 25.0:
        return math.exp(a * a) * math.erfc(a)
    if operation == ERFCX:  # by its asymptotic series, as exp(a * a) would soon overflow
        w = 0.5 / (a * a)
        return (1.0 - w * (1.0 - 3.0 * w * (1.0 - 5.0 * w))) / (a * math.sqrt(math.pi))
    if operation in (SIN, COS):
        return math.sin(a) if operation == SIN else math.cos(a)
    return math.tanh(a) if operation == TANH else math.atan2(a, b)


@kernel
def run(tape: Tape, steps: Ints) -> None:
    """Carry out the instructions that have these numbers, in the order given."""
    registers, instructions = tape.registers, tape.instructions
    for i in range(len(steps)):
        at = np.uint64(steps[i])  # unsigned, so that numba does not test for a negative index
        operation = instructions[at, 0]
        a = registers[np.uint64(instructions[at, 2])]
        b = registers[np.uint64(instructions[at, 3])]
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
        elif operation <= ISINF:
            result = _compare_or_round(operation, a, b)
        else:
            result = _special_function(operation, a, b)
        registers[np.uint64(instructions[at, 1])] = result


@entry
def play(tape: Tape) -> None:
    """Carry out all the instructions."""
    run(tape, tape.everything)
