"""Device arrays that are as strict as CuPy's: they never mix with NumPy's."""

import weakref
from collections import Counter
from functools import partial

import numpy as np

from host_cuda.cards import cards

events = Counter()
"""How many "sync"s (the host waiting for a value) and "launch"es there have been, and of what."""
hooks = []
"""If there is one, it makes each call: `hook(name, own, real, arguments, keywords)`."""


def hooked(name, own, real):
    """The function `own`, which stands in for CuPy's `real`."""

    def call(*arguments, **keywords):
        if hooks:
            return hooks[-1](name, own, real, arguments, keywords)
        return own(*arguments, **keywords)

    return call


def _method(name, own):
    def real(array, *arguments, **keywords):
        return getattr(array, name)(*arguments, **keywords)

    return hooked(f"ndarray.{name}", own, real)


class DeviceArray:
    __array_ufunc__ = None
    __hash__ = None
    real_type = None

    def __init__(self, memory):
        self.memory = memory
        _occupy(memory)

    def __array__(self, *arguments, **keywords):
        raise TypeError("Implicit conversion to a NumPy array is not allowed. Use `.get()`.")

    def __repr__(self):
        return f"DeviceArray({self.memory!r})"

    def __len__(self):
        return len(self.memory)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getattr__(self, name):
        if name == "memory" or not hasattr(self.real_type, name):
            raise AttributeError(f"cupy.ndarray has no attribute {name!r}")
        attribute = getattr(self.memory, name)
        if callable(attribute):
            return partial(_method(name, _operator(name)), self)
        return DeviceArray(attribute) if isinstance(attribute, np.ndarray) else attribute


_on_the_card = set()


def _occupy(memory):
    """Count an array against the card's memory for as long as any view of it lives."""
    while isinstance(memory.base, np.ndarray):
        memory = memory.base
    if id(memory) not in _on_the_card:
        if not cards.take(memory.nbytes):
            from cupy.cuda.memory import OutOfMemoryError

            raise OutOfMemoryError(memory.nbytes, cards.used)
        _on_the_card.add(id(memory))
        weakref.finalize(memory, _vacate, id(memory), memory.nbytes)


def _vacate(key, size):
    _on_the_card.remove(key)
    cards.give_back(size)


def unwrap(value, allow_host=False):
    if isinstance(value, DeviceArray):
        return value.memory
    if isinstance(value, np.ndarray) and not allow_host:
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, tuple | list):
        return type(value)(unwrap(item, allow_host) for item in value)
    return value


def to_device(value):
    """As in CuPy, even a sum stays on the device until it is asked for."""
    if isinstance(value, np.ndarray | np.generic):
        return DeviceArray(np.asarray(value))
    if isinstance(value, tuple | list):
        return tuple(to_device(item) for item in value)
    return value


def on_device(function):
    def call(*arguments, **keywords):
        keywords = {name: unwrap(value) for name, value in keywords.items()}
        return to_device(function(*unwrap(arguments), **keywords))

    return call


def _operator(name):
    def operate(self, *arguments, **keywords):
        return on_device(getattr(self.memory, name))(*arguments, **keywords)

    return operate


def _download(name):
    def download(self):
        events["sync"] += 1
        return self.memory.copy(order="C") if name == "get" else getattr(self.memory, name)()

    return download


def _get_item(self, index):
    return to_device(self.memory[unwrap(index, allow_host=True)])


def _set_item(self, index, value):
    self.memory[unwrap(index, allow_host=True)] = unwrap(value)


_BINARY = [
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "and",
    "or",
    "xor",
    "lshift",
    "rshift",
    "matmul",
]
_OPERATORS = [f"__{form}{name}__" for name in _BINARY for form in ("", "r", "i")]
_OPERATORS += [
    f"__{name}__" for name in ["lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"]
]
_DOWNLOADS = "get", "item", "tolist", "__float__", "__int__", "__bool__"
_METHODS = {"__getitem__": _get_item, "__setitem__": _set_item}
_METHODS |= {name: _operator(name) for name in _OPERATORS}
_METHODS |= {name: _download(name) for name in _DOWNLOADS}
for _name, _own in _METHODS.items():
    setattr(DeviceArray, _name, _method(_name, _own))
