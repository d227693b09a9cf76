"""Classes and fragments as the kernels see them. `EncodedData` fills these in, once.

All parameters lie in one vector, `values`, and a field that is named after a parameter holds
positions in it. Position 0 holds 1.0, and stands in for a parameter that a model lacks. A field
`start` divides rows among owners: owner i has the rows from ``start[i]`` up to ``start[i + 1]``.
A *pattern* is a distinct set of limits on a fragment's owner: the marks seen and the names allowed.
"""

from pymc_scr._numba.structs import Floats, Ints, IntTable, Struct


class Classes(Struct):
    """The marks that put animals into classes."""

    levels: Ints  # by mark, as are the next two
    common: Ints  # the first so many levels sum to 1; a later one needs a fragment that has seen it
    stride: Ints  # an animal's group is the sum over marks of stride × level
    proportions: IntTable  # stratum × mark: the position of the first level's proportion
    n_groups: int
    intricate: bool  # whether there are readings, or levels that are not common


class Readings(Struct):
    """What records say of marks that may be wrong.

    Given the animal's true level, the likelihood of a reading is a constant times a parameter.
    """

    start: Ints  # by pattern
    mark: Ints  # by reading, as is the next; for a tag, -1 less its row of `lacking`
    offset: Ints  # which, plus the animal's true level, leads into the next two
    constant: Floats
    position: Ints
    lacking: IntTable  # with the columns of `allowed`: the true level, which is 0 for a wearer


class FragmentTable(Struct):
    """Which animals each fragment may belong to. Only the processes know what records it holds."""

    start: Ints  # by stratum
    anchor: Ints  # the named animal that must own it, or -1
    pattern: Ints  # its row of `marks` and `allowed`
    side: Ints  # an animal owns at most one fragment with each bit
    x: Floats  # the mean place of its records
    y: Floats
    size: Floats  # their number
    detected: Ints  # 1 if its owner counts in n_detected
    apart_start: Ints
    apart: Ints  # fragments that cannot share its owner
    marks: IntTable  # pattern × mark: the level that is certain, or -1
    readings: Readings
    allowed: IntTable  # pattern × named animal; the last column is for all other animals
