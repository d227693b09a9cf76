"""`Struct`, the record through which kernels get their arrays.

A kernel needs some eighty arrays. Passed as tuples or as numba's structrefs, each call copies or
reference-counts them, and compiling that code dominates a first fit. A `Struct` is one pointer
to a block of scalars and of arrays' addresses and shapes; Python owns the arrays and keeps them
alive. That layout is ours alone: numba's arrays are built from it by their fields' names.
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
    def __init__(self, name: str, fields: dict[str, tuple[Any, int]]) -> None:
        self.fields = fields  # name -> numba type, and position in 8-byte words
        super().__init__(name)


class _ListType(types.Type):
    """Structs of one class or its subclasses: the address of their number and their addresses."""

    def __init__(self, item: _StructType) -> None:
        self.item = item
        super().__init__(f"list_of_{item.name}")


def numba_type(hint: Any) -> Any:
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
    """Annotated fields that kernels read and write: scalars, arrays, structs and lists of structs.

    A subclass begins with its parent's fields, so a kernel can take it for the parent.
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
    """Copy to the start of a cache line, so that no vector load straddles two."""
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
    def __init__(self, manager: Any, kind: _StructType) -> None:
        super().__init__(manager, kind, _WORD_POINTER)


@unbox(_StructType)
def _unbox(kind: _StructType, struct: Any, c: Any) -> Any:
    address = c.pyapi.object_getattr_string(struct, "_address")
    pointer = c.builder.bitcast(c.pyapi.long_as_voidptr(address), _WORD_POINTER)
    c.pyapi.decref(address)
    return NativeValue(pointer)


@infer_getattr
class _Fields(AttributeTemplate):
    key = _StructType

    def generic_resolve(self, kind: _StructType, name: str) -> Any:
        return kind.fields[name][0] if name in kind.fields else None


def _field(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    field, at = kind.fields[name]
    pointer = builder.gep(struct, [_WORD(at)])
    return builder.bitcast(pointer, context.get_value_type(field).as_pointer())


@lower_getattr_generic(_StructType)
def _load(context: Any, builder: Any, kind: _StructType, struct: Any, name: str) -> Any:
    field, at = kind.fields[name]
    if not isinstance(field, types.Array):
        return builder.load(_field(context, builder, kind, struct, name))
    address, *shape = (
        builder.load(builder.gep(struct, [_WORD(at + word)])) for word in range(1 + field.ndim)
    )
    strides: list[Any] = []
    size = _WORD(1)
    for length in reversed(shape):
        strides.insert(0, builder.mul(size, _WORD(8)))
        size = builder.mul(size, length)
    array = cgutils.create_struct_proxy(field)(context, builder)  # zeros, and so with no owner
    array.data = builder.inttoptr(address, array.data.type)
    array.nitems, array.itemsize = size, _WORD(8)
    array.shape, array.strides = (cgutils.pack_array(builder, x) for x in (shape, strides))
    return array._getvalue()


@lower_setattr_generic(_StructType)
def _store(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    kind, given = signature.args
    if isinstance(given, types.Array):
        raise TypeError(f"A kernel cannot replace the array {name}.")
    value = context.cast(builder, args[1], given, kind.fields[name][0])
    builder.store(value, _field(context, builder, kind, args[0], name))


@intrinsic
def _word(typing_context: Any, items: Any, at: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.gep(args[0], [args[1]]))

    return types.int64(items, types.int64), generate


@intrinsic
def _as_item(typing_context: Any, items: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[1], _WORD_POINTER)

    return items.item(items, types.int64), generate


@overload(len, strict=False, inline="always")
def _length(items: Any) -> Any:
    return (lambda items: _word(items, 0)) if isinstance(items, _ListType) else None


@overload(operator.getitem, strict=False, inline="always")
def _item(items: Any, at: Any) -> Any:
    listed = isinstance(items, _ListType)
    return (lambda items, at: _as_item(items, _word(items, at + 1))) if listed else None
