"""The other processes of a run, reached through the key-value store of `jax.distributed`.

Chains never meet, so no collective is needed, and the coordinator's is the only port in use. Every process runs the
same program and makes the same calls here, in the same order.
"""

import itertools
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import jax

from jaxmc.io.trees import from_bytes, to_bytes

BEAT = 1.0  # seconds between a process's signs of life
SILENCE = 20.0  # seconds without one, after which it is taken for dead
ARRIVAL = 600.0  # seconds that it may take to reach this run
PART = 2**24  # bytes in one message
KEPT = "The last checkpoint, if any, is whole: run the same command again"

_runs = itertools.count()


class PeerError(ConnectionError):
    """Another process has died or failed."""


class Peers:
    """A process that is alone."""

    rank, size = 0, 1

    def gather(self, tree: Any) -> list[Any]:
        """What each process gave, in their order."""
        return [tree]


class _Connected(Peers):
    def __init__(self, client: Any, rank: int, size: int) -> None:
        self.client, self.rank, self.size = client, rank, size
        self.prefix, self.rounds, self.over = f"jaxmc/{next(_runs)}", 0, threading.Event()

    def beat(self) -> None:
        for count in itertools.count():
            self.post(f"alive/{self.rank}", str(count))
            if self.over.wait(BEAT):
                return

    def post(self, key: str, text: str) -> None:
        with suppress(jax.errors.JaxRuntimeError):
            self.client.key_value_set(f"{self.prefix}/{key}", text, allow_overwrite=True)

    def _get(self, key: str, seconds: float) -> bytes | None:
        try:
            return bytes(self.client.blocking_key_value_get_bytes(f"{self.prefix}/{key}", int(1000 * seconds)))
        except jax.errors.JaxRuntimeError as error:
            if "DEADLINE_EXCEEDED" not in str(error):
                raise PeerError(f"the coordinator, process 0, cannot be reached. {KEPT}") from error
        return None

    def _await(self, key: str, sender: int) -> bytes:
        heard, beat = time.monotonic(), None
        while (found := self._get(key, BEAT)) is None:
            if failure := self._get("failure", 0.05):
                kind, _, text = failure.decode().partition(" ")
                raise (ValueError if kind == "refusal" else PeerError)(text)
            if (latest := self._get(f"alive/{sender}", 0.05) or beat) != beat:
                heard, beat = time.monotonic(), latest
            if (silence := time.monotonic() - heard) > (SILENCE if beat else ARRIVAL):
                raise PeerError(f"process {sender} has died: it has given no sign for {silence:.0f} s. {KEPT}")
        return found

    def _receive(self, sender: int) -> Any:
        first = self._await(f"{self.rounds}/{sender}/0", sender)
        others = (self._await(f"{self.rounds}/{sender}/{i}", sender) for i in range(1, int(first[:8])))
        return from_bytes(b"".join([first[8:], *others]))

    def gather(self, tree: Any) -> list[Any]:
        message = to_bytes(tree)
        starts = range(0, len(message), PART)
        for i, start in enumerate(starts):
            part = (b"" if i else b"%8d" % len(starts)) + message[start : start + PART]
            self.client.key_value_set_bytes(f"{self.prefix}/{self.rounds}/{self.rank}/{i}", part)
        found = [tree if sender == self.rank else self._receive(sender) for sender in range(self.size)]
        if self.rounds:  # all have begun this round, so all have read the last
            self.client.key_value_delete(f"{self.prefix}/{self.rounds - 1}/{self.rank}")
        self.rounds += 1
        return found


@contextmanager
def peers() -> Iterator[Peers]:
    """An error in one process is raised in all."""
    if not jax.distributed.is_initialized() or jax.process_count() == 1:
        yield Peers()
        return
    from jax._src.distributed import global_state  # JAX offers its store under no public name

    connected = _Connected(global_state.client, global_state.process_id, global_state.num_processes)
    threading.Thread(target=connected.beat, daemon=True).start()
    try:
        yield connected
    except Exception as error:
        kind = "refusal" if isinstance(error, ValueError | TypeError) else "failure"
        text = str(error) if isinstance(error, PeerError) else f"process {connected.rank} stopped: {error}"
        connected.post("failure", f"{kind} {text}")
        raise
    finally:
        connected.over.set()
