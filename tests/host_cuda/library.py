"""The stand-in modules. They offer a name only if the real CuPy has it."""

import sys
from contextlib import contextmanager
from functools import cache, partial
from importlib import import_module
from types import ModuleType, SimpleNamespace

import numpy as np
import scipy.fft

from host_cuda.arrays import DeviceArray, events, hooked, on_device, to_device, unwrap
from host_cuda.cards import cards
from host_cuda.raw_module import RawModule


class _Pool:
    """Arrays give their memory straight back, so it holds none of its own."""

    def __init__(self, is_pinned=False):
        self._is_pinned = is_pinned

    def free_all_blocks(self):
        cards.releases += not self._is_pinned

    def used_bytes(self):
        return cards.used

    def free_bytes(self):
        return 0

    def get_limit(self):
        return 0


class StandIn(ModuleType):
    def __init__(self, real, host, **own):
        super().__init__(real.__name__)
        assert all(hasattr(real, name) for name in own)
        self.__dict__.update(own, _real=real, _host=host)

    def __getattr__(self, name):
        if name.startswith("__"):
            raise AttributeError(name)
        real, host = getattr(self._real, name), getattr(self._host, name)
        if isinstance(host, ModuleType):
            return StandIn(real, host)
        is_function = callable(host) and not isinstance(host, type)
        return hooked(name, on_device(host), real) if is_function else host


def _hooked_all(real, **own):
    return {name: hooked(name, function, getattr(real, name)) for name, function in own.items()}


def _upload(function):
    def upload(value, *arguments, **keywords):
        source = unwrap(value, allow_host=True)
        source = source.copy(order="K") if isinstance(value, np.ndarray) else source
        return to_device(function(source, *arguments, **keywords))

    return upload


def _empty(shape, dtype=float):
    """Fresh device memory holds rubbish, so that a kernel that counts on zeros fails."""
    array = np.empty(shape, dtype)
    array.reshape(-1).view(np.uint8)[:] = 0xFF
    return DeviceArray(array)


def _cosine_or_sine(function):
    def transform(array, type=2, *arguments, **keywords):
        if type not in (2, 3):
            raise NotImplementedError("CuPy has only types 2 and 3")
        return on_device(function)(array, type, *arguments, **keywords)

    return transform


def _along_one_axis(name):
    """CuPy moves the axis to the end for cuFFT, and gives back a view of that layout."""

    def transform(array, n=None, axis=-1, **keywords):
        done = getattr(scipy.fft, name)(array.swapaxes(axis, -1), n, **keywords)
        return np.ascontiguousarray(done).swapaxes(axis, -1)

    return on_device(transform)


@cache
def stand_ins():
    real, real_fft = import_module("cupy"), import_module("cupyx.scipy.fft")
    DeviceArray.real_type = real.ndarray
    runtime = StandIn(
        real.cuda.runtime,
        SimpleNamespace(),
        getDevice=cards.current,
        setDevice=cards.select,
        getDeviceCount=lambda: cards.count,
        getDeviceProperties=cards.properties,
        driverGetVersion=lambda: cards.driver,
        memGetInfo=cards.free_and_total,
        deviceSynchronize=lambda: events.update(["sync"]),
    )
    driver = StandIn(
        real.cuda.driver,
        SimpleNamespace(),
        ctxGetCurrent=cards.has_context,
        get_build_version=real.cuda.driver.get_build_version,
    )
    no_plans = SimpleNamespace(get_plan_cache=list)
    cupy = StandIn(
        real,
        np,
        ndarray=DeviceArray,
        RawModule=partial(RawModule, real.RawModule),
        asnumpy=lambda array: array.get(),
        **_hooked_all(
            real,
            asarray=_upload(np.asarray),
            array=_upload(np.array),
            empty=_empty,
            empty_like=lambda array, dtype=None: _empty(array.shape, dtype or array.dtype),
        ),
        cuda=StandIn(
            real.cuda, SimpleNamespace(), runtime=runtime, driver=driver, memory=real.cuda.memory
        ),
        fft=StandIn(real.fft, np.fft, config=no_plans),
        get_default_memory_pool=_Pool,
        get_default_pinned_memory_pool=lambda: _Pool(is_pinned=True),
        __version__=real.__version__,
    )
    names = [f"{i}{kind}{n}" for i in ("", "i") for kind in ("dct", "dst") for n in ("", "n")]
    limited = {name: _cosine_or_sine(getattr(scipy.fft, name)) for name in names}
    limited |= {name: _along_one_axis(name) for name in ("fft", "ifft", "rfft", "irfft")}
    fft = StandIn(real_fft, scipy.fft, **_hooked_all(real_fft, **limited))
    return {"cupy": cupy, "cupyx.scipy.fft": fft}


@contextmanager
def installed():
    try:
        with _as_modules(stand_ins()):
            yield stand_ins()["cupy"]
    finally:
        cards.reset()


def set_aside():
    """Put real CuPy back for a moment, since it imports itself by name."""
    return _as_modules({name: module._real for name, module in stand_ins().items()})


@contextmanager
def _as_modules(modules):
    originals = {name: sys.modules[name] for name in modules}
    sys.modules.update(modules)
    try:
        yield
    finally:
        sys.modules.update(originals)
