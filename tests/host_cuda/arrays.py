"""Device arrays that are as strict as CuPy's: they never mix with NumPy's."""

import weakref
from collections import Counter

import numpy as np

from host_cuda.cards import cards

events = Counter()
"""How many "sync"s (the host waiting for a value) and "launch"es there have been, and of what."""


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

    def __getitem__(self, index):
        return to_device(self.memory[unwrap(index, allow_host=True)])

    def __setitem__(self, index, value):
        self.memory[unwrap(index, allow_host=True)] = unwrap(value)

    def __getattr__(self, name):
        if name == "memory" or not hasattr(self.real_type, name):
            raise AttributeError(f"cupy.ndarray has no attribute {name!r}")
        attribute = getattr(self.memory, name)
        if name in ("item", "tolist"):
            events["sync"] += 1
            return attribute
        if callable(attribute):
            return on_device(attribute)
        return DeviceArray(attribute) if isinstance(attribute, np.ndarray) else attribute

    def get(self):
        events["sync"] += 1
        return self.memory.copy(order="C")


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
    return lambda self, *other: on_device(getattr(self.memory, name))(*other)


def _conversion(name):
    def convert(self):
        events["sync"] += 1
        return getattr(self.memory, name)()

    return convert


for _name in ("add", "sub", "mul", "truediv", "floordiv", "mod", "pow", "and", "or", "matmul"):
    for _form in ("", "r", "i"):
        setattr(DeviceArray, f"__{_form}{_name}__", _operator(f"__{_form}{_name}__"))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "abs", "invert"):
    setattr(DeviceArray, f"__{_name}__", _operator(f"__{_name}__"))
for _name in ("__float__", "__int__", "__bool__"):
    setattr(DeviceArray, _name, _conversion(_name))
