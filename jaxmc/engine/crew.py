"""Who does the work: this process's threads and devices, and its peers."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import jax

from jaxmc.engine import layout
from jaxmc.engine.peers import Peers
from jaxmc.engine.watch import Watch

T = TypeVar("T")


@dataclass(frozen=True)
class Crew:
    pool: Executor
    devices: list[Any]
    peers: Peers
    workers: int  # in all processes
    watch: Watch
    x64: bool
    apart: bool = False  # whether the work is this process's own, and goes on whatever the watch says

    def begun(self, jobs: Iterable[Callable[[], T]]) -> Iterator[T]:
        """They start at once. Reading the iterator waits for them."""

        def run(job: Callable[[], T]) -> T:
            with jax.enable_x64(self.x64):  # a scoped setting does not reach other threads
                return job()

        return self.pool.map(run, jobs)

    def together(self, jobs: Iterable[Callable[[], T]]) -> list[T]:
        return list(self.begun(jobs))

    def alone(self) -> "Crew":
        return replace(self, peers=Peers(), workers=layout.workers(), apart=True)

    def agree(self, seconds: float) -> float:
        return seconds if self.apart else self.watch.agree(seconds)

    @property
    def paused(self) -> bool:
        return not self.apart and (self.watch.stopped or self.watch.due)


@contextmanager
def crew(peers: Peers, watch: Watch) -> Iterator[Crew]:
    pool, chosen = ThreadPoolExecutor(layout.workers(), thread_name_prefix="jaxmc"), jax.config.jax_default_device  # type: ignore[attr-defined]
    devices = [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)
    try:
        workers = peers.size * min(peers.gather(layout.workers()))
        yield Crew(pool, devices, peers, workers, watch, bool(jax.config.read("jax_enable_x64")))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
