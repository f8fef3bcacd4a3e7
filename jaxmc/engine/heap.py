"""Hands freed memory back to the system.

Large blocks come and go between the small arrays that each point keeps, and glibc holds on to the holes. A sweep of
a thousand points would take three times the memory that it uses.
"""

import ctypes
import sys

import psutil

SLACK = 2**26  # bytes by which the process may grow between two trims; taking memory back again is slow


class Heap:
    def __init__(self) -> None:
        self._trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
        self._process = psutil.Process()
        self._resident = self._process.memory_info().rss

    def tidy(self) -> None:
        if self._trim and self._process.memory_info().rss > self._resident + SLACK:
            self._trim(0)
            self._resident = self._process.memory_info().rss
