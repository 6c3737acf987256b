"""A process of its own for the mock driver, since this one may have imported CuPy already."""

import runpy
import traceback
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import cache
from multiprocessing import get_context


class MockProcess:
    """It starts on first use, and again after a crash."""

    def __init__(self):
        self._pool = None

    def call(self, function, *arguments, **keywords):
        if self._pool is None:
            self._pool = ProcessPoolExecutor(1, get_context("spawn"), _begin)
        try:
            return self._pool.submit(function, *arguments, **keywords).result()
        except BaseException as error:
            if isinstance(error, BrokenProcessPool) or not isinstance(error, Exception):
                self.close()
            raise

    def run_test(self, file, name, arguments):
        """The test's traceback if it fails, or `None`."""
        return self.call(_run_test, str(file), name, arguments)

    def close(self):
        if self._pool is not None:
            # A call that has timed out would never let it end.
            for process in list(self._pool._processes.values()):
                process.kill()
            self._pool.shutdown()
            self._pool = None


def _begin():
    from mock_cuda import driver

    driver.install()


_load = cache(runpy.run_path)


def _run_test(file, name, arguments):
    try:
        _load(file)[name](**arguments)
    except BaseException:
        return traceback.format_exc()
    return None
