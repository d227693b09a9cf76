"""`Struct`, a record of named numbers and arrays that both Python and the kernels can use.

Compiled code cannot read ordinary Python objects, and the sampler needs some eighty arrays. If they
are passed in tuples or in numba's own records, every call copies or counts references to each of
them, and compiling that code takes most of the time of a first fit.

A struct is instead passed as one address, that of a block of 8-byte words. A number takes one word,
and so does the address of another struct or of a list of structs. An array takes one word for its
address and one for each dimension. Python owns the arrays, and keeps them alive with the struct.

The first half of this module is the Python class. The second half teaches numba to read and write
the block, and need not be understood in order to write a kernel.
"""

import inspect
import operator
from typing import Annotated, Any, ClassVar, dataclass_transform, get_args, get_origin

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AttributeTemplate
from numba.extending import (
    NativeValue,
    infer_getattr,
    intrinsic,
    lower_getattr_generic,
    lower_setattr_generic,
    models,
    overload,
    register_model,
    unbox,
)
from numpy.typing import NDArray

Floats = Annotated[NDArray[Any], np.float64, 1]
FloatTable = Annotated[NDArray[Any], np.float64, 2]
Ints = Annotated[NDArray[Any], np.int64, 1]
IntTable = Annotated[NDArray[Any], np.int64, 2]


class _StructType(types.Type):
    """The type by which numba knows one subclass of `Struct`."""

    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields  # Each name maps to its numba type and its position in the block.
        super().__init__(name)


class _ListType(types.Type):
    """The type of a list of structs, which is stored as its length and then their addresses."""

    def __init__(self, item: _StructType) -> None:
        self.item = item
        super().__init__(f"list_of_{item.name}")


def numba_type(hint: Any) -> Any:
    """Return the numba type for the annotation of a field, or of a hook's argument."""
    if hint in (float, int, bool):
        return types.float64 if hint is float else types.int64
    if get_origin(hint) is list:
        return _ListType(numba_type(get_args(hint)[0]))
    if get_args(hint):
        _, dtype, ndim = get_args(hint)
        return types.Array(numba.from_dtype(dtype), ndim, "C")
    return hint._numba_type_


@dataclass_transform(kw_only_default=True, eq_default=False)
class Struct:
    """The base class of records that kernels read and write.

    Declare the fields with annotations, as in a dataclass. A field may be a `float`, `int` or
    `bool`, one of the four kinds of array above, another struct, or a list of structs. An array is
    copied when it is assigned. A kernel can change numbers and the elements of arrays, and Python
    sees those changes, but only Python can replace a whole array.

    A subclass's block begins with its parent's fields. It can therefore be stored in a field or a
    list that is declared to hold the parent.
    """

    _numba_type_: ClassVar[_StructType] = _StructType("Struct", {})
    _size: ClassVar[int] = 0
    _defaults: ClassVar[dict[str, Any]] = {}

    def __init_subclass__(cls) -> None:
        fields, cls._defaults = dict(cls._numba_type_.fields), dict(cls._defaults)
        for name, hint in inspect.get_annotations(cls).items():
            fields[name] = (kind := numba_type(hint), cls._size)
            cls._size += 1 + getattr(kind, "ndim", 0)
            if name in vars(cls):
                cls._defaults[name] = vars(cls)[name]
                delattr(cls, name)
        cls._numba_type_ = _StructType(f"{cls.__module__}.{cls.__name__}", fields)

    def __init__(self, **values: Any) -> None:
        words = np.zeros(self._size, np.int64)
        vars(self).update(_words=words, _address=words.ctypes.data)
        values = self._defaults | values
        if odd := values.keys() ^ self._numba_type_.fields.keys():
            raise TypeError(f"{type(self).__name__} lacks, or has no use for, {sorted(odd)}.")
        for name, value in values.items():
            setattr(self, name, value)

    def __setattr__(self, name: str, value: Any) -> None:
        kind, at = self._numba_type_.fields[name]
        if isinstance(kind, types.Array):
            array = _aligned_copy(np.asarray(value), kind.dtype.name)
            if array.ndim != kind.ndim:
                raise TypeError(f"{name} must have {kind.ndim} dimensions.")
            self._words[at : at + 1 + array.ndim] = (array.ctypes.data, *array.shape)
            vars(self)[name] = array
        elif isinstance(kind, _ListType):
            table = np.array([len(value), *(item._address for item in value)], np.int64)
            self._words[at] = table.ctypes.data
            vars(self).update({name: tuple(value), f"_{name}": table})
        elif isinstance(kind, _StructType):
            self._words[at] = value._address
            vars(self)[name] = value
        else:
            self._words.view(kind.name)[at] = value

    def __getattr__(self, name: str) -> Any:
        if name not in self._numba_type_.fields:
            raise AttributeError(name)
        kind, at = self._numba_type_.fields[name]
        return self._words.view(kind.name)[at].item()

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._numba_type_.fields}

    def __setstate__(self, values: dict[str, Any]) -> None:
        Struct.__init__(self, **values)


def _aligned_copy(array: NDArray[Any], dtype: str) -> NDArray[Any]:
    """Copy an array to an address divisible by 64, where the processor reads it fastest."""
    memory = np.empty(array.size + 8, dtype)
    skip = -memory.ctypes.data % 64 // 8
    copy = memory[skip : skip + array.size].reshape(array.shape)
    copy[...] = array
    return copy


_WORD = ir.IntType(64)
_WORD_POINTER = _WORD.as_pointer()


@register_model(_ListType)
@register_model(_StructType)
class _StructModel(models.PrimitiveModel):
    """In compiled code, a struct or a list of structs is just an address."""

    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD_POINTER)


@unbox(_StructType)
def _unbox(kind: _StructType, struct: Any, c: Any) -> Any:
    """Convert a struct to its address when Python passes it to a kernel."""
    address = c.pyapi.object_getattr_string(struct, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD_POINTER)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    """Tell numba the type of ``struct.name``."""

    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


def _field(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    """Generate the code that finds the address of a field."""
    field, at = kind.fields[name]
    pointer = builder.gep(struct, [_WORD(at)])
    return builder.bitcast(pointer, context.get_value_type(field).as_pointer())


@lower_getattr_generic(_StructType)
def _load(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    """Generate the code for reading ``struct.name``."""
    field, at = kind.fields[name]
    if not isinstance(field, types.Array):
        return builder.load(_field(context, builder, kind, struct, name))
    # The parts of numba's array start as zeros. Its owner stays zero, so numba never frees it.
    array = cgutils.create_struct_proxy(field)(context, builder)
    shape, strides, size = array.shape, array.strides, _WORD(1)
    for axis in reversed(range(field.ndim)):
        length = builder.load(builder.gep(struct, [_WORD(at + 1 + axis)]))
        shape = builder.insert_value(shape, length, axis)
        strides = builder.insert_value(strides, builder.mul(size, _WORD(8)), axis)
        size = builder.mul(size, length)
    array.data = builder.inttoptr(builder.load(builder.gep(struct, [_WORD(at)])), array.data.type)
    array.shape, array.strides, array.nitems, array.itemsize = shape, strides, size, _WORD(8)
    return array._getvalue()


@lower_setattr_generic(_StructType)
def _store(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    """Generate the code for ``struct.name = value``."""
    kind, given = signature.args
    if isinstance(given, types.Array):
        raise TypeError(f"A kernel cannot replace the array {name}.")
    value = context.cast(builder, args[1], given, kind.fields[name][0])
    builder.store(value, _field(context, builder, kind, args[0], name))


@intrinsic
def _word(typing_context: Any, items: Any, at: Any) -> Any:
    """In a kernel, read one word of a list of structs."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.gep(args[0], [args[1]]))

    return types.int64(items, types.int64), generate


@intrinsic
def _as_item(typing_context: Any, items: Any, address: Any) -> Any:
    """In a kernel, treat an address as a struct of the class that the list holds."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[1], _WORD_POINTER)

    return items.item(items, types.int64), generate


@overload(len, strict=False, inline="always")
def _length(items: Any) -> Any:
    """Let kernels call ``len(items)`` on a list of structs."""
    return (lambda items: _word(items, 0)) if isinstance(items, _ListType) else None


@overload(operator.getitem, strict=False, inline="always")
def _item(items: Any, at: Any) -> Any:
    """Let kernels read ``items[at]`` from a list of structs."""
    listed = isinstance(items, _ListType)
    return (lambda items, at: _as_item(items, _word(items, at + 1))) if listed else None
