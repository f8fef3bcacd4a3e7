"""When a run must pause or stop: for a signal, the time limit or a checkpoint. All processes agree on it."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from jaxmc.engine.peers import Peers
from jaxmc.engine.request import Options

GRACE = 0.2  # of the time limit, for which chains run even if compiling has used it up
HURRY = 1 / 3  # of the time limit, after which a warm-up that no later call could continue is not doubled again


class Watch:
    def __init__(self, options: Options, peers: Peers) -> None:
        self._options, self._peers = options, peers
        self._began = self._saved = time.monotonic()
        self._deadline, self._signal, self._waiting = options.deadline, 0, False
        self._limit = max((options.deadline or 0) - self._began, 0)
        self._moving: float | None = None  # since when, if all compiling had come first
        self.signal, self.late, self.due, self.hurried = 0, False, False, False  # as last agreed

    @property
    def stopped(self) -> bool:
        return bool(self.signal or self.late)

    @contextmanager
    def compiling(self) -> Iterator[None]:
        """Chains move once this is over. The time that it takes is not part of their share."""
        had = 0 if self._moving is None else time.monotonic() - self._moving
        yield
        if self._deadline is not None:
            self._moving = time.monotonic() - had
            self._deadline = max(self._deadline, self._moving + GRACE * self._limit)

    def left(self) -> float:
        """Seconds until the time limit, as all processes agree."""
        return -self.agree(time.monotonic() - (self._deadline or math.inf))

    def saved(self) -> None:
        self._saved, self.due = time.monotonic(), False

    def interrupt(self) -> None:
        self.signal = self._signal = self._signal or signal.SIGINT

    def agree(self, seconds: float = 0) -> float:
        """Look at the clock and the signals. It returns the longest of the `seconds` that the processes gave."""
        now, out, late, hurried = time.monotonic(), self._options.out, False, False
        if self._deadline is not None:
            late = now >= self._deadline + (GRACE * self._limit if self._moving is None else 0)
            hurried = (
                not out and self._moving is not None and now - self._moving > HURRY * (self._deadline - self._moving)
            )
        due = bool(out) and now - self._saved >= self._options.checkpoint_every
        found = self._peers.gather([seconds, int(self._signal), late, due, hurried])
        seconds, self.signal, self.late, self.due, self.hurried = map(max, zip(*found, strict=True))
        return float(seconds)

    def _note(self, number: int, _: Any) -> None:
        again, self._signal = self._signal == number == signal.SIGINT, max(number, self._signal)
        if self._peers.size == 1 and (self._waiting or again):
            self._waiting = False
            raise KeyboardInterrupt

    @contextmanager
    def waiting(self) -> Iterator[None]:
        """Here work can be abandoned, so a signal raises `KeyboardInterrupt` at once. Elsewhere it is only noted."""
        self._waiting = True
        try:
            yield
        finally:
            self._waiting = False

    @contextmanager
    def listening(self) -> Iterator[None]:
        """For Ctrl-C, and with a file to keep up, for SIGTERM. That one is passed on once the file is written."""
        if threading.current_thread() is not threading.main_thread():
            yield
            return
        wanted = [signal.SIGINT] if signal.getsignal(signal.SIGINT) is signal.default_int_handler else []
        if self._options.out:
            wanted = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]
        earlier = {number: signal.signal(number, self._note) for number in wanted}
        try:
            yield
        finally:
            for number, handler in earlier.items():
                signal.signal(number, handler)
        if signal.SIGTERM in (self.signal, self._signal):
            signal.raise_signal(signal.SIGTERM)
