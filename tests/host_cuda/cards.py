"""The pretended machine's cards, which a test may shrink, multiply, age or break."""

import threading
from dataclasses import dataclass, field


@dataclass
class Cards:
    count: int = 1
    memory: int = 8 << 30
    """Bytes on each card. An array that does not fit raises CuPy's `OutOfMemoryError`."""
    capability: tuple[int, int] = (8, 9)
    driver: int = 13050

    used: int = 0
    peak: int = 0
    releases: int = 0
    """How often the pool has been freed."""
    contexts: set[int] = field(default_factory=set)
    """The devices that have been selected or used."""

    _failure: tuple | None = None
    _thread: threading.local = field(default_factory=threading.local)

    def reset(self):
        self.__init__(used=self.used)

    def fail(self, make_error=None, after=0):
        """Every launch but the next `after` raises `make_error()`, by default a driver's error."""
        self._failure = make_error or _illegal_address, after

    def mend(self):
        self._failure = None

    def launch(self):
        self.select(self.current())
        if self._failure is not None:
            make_error, after = self._failure
            if not after:
                raise make_error()
            self._failure = make_error, after - 1

    def take(self, size):
        """Whether `size` more bytes fit; they are then in use until they are given back."""
        self.select(self.current())
        if self.used + size > self.memory:
            return False
        self.used += size
        self.peak = max(self.peak, self.used)
        return True

    def give_back(self, size):
        self.used -= size

    def free_and_total(self):
        self.select(self.current())
        return max(self.memory - self.used, 0), self.memory

    def current(self):
        return getattr(self._thread, "device", 0)

    def has_context(self):
        return hasattr(self._thread, "device")

    def select(self, device):
        assert 0 <= device < self.count
        self._thread.device = device
        self.contexts.add(device)

    def properties(self, device):
        major, minor = self.capability
        name = f"Pretended card {device}".encode()
        return {"name": name, "major": major, "minor": minor, "totalGlobalMem": self.memory}


def _illegal_address():
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    return CUDARuntimeError(700)


cards = Cards()
