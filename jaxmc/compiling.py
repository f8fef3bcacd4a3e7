"""jit, with the compiler's settings for the inner loops, and a bounded cache for programs of users' functions.

`jax.jit` keeps every program for as long as its function lives, and each takes megabytes and dozens of memory maps.
So each set of users' functions gets jitted functions of its own here, and their programs go when those do.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, partial, wraps
from typing import Any, Generic, TypeVar, cast

import jax

from jaxmc.factorisations import in_small_batches
from jaxmc.forking import refuse_forked, unforked
from jaxmc.tracing import functions_in

F = TypeVar("F", bound=Callable[..., Any])

CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # XLA keeps to 256 bits otherwise
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # each core has its own tile, so splitting one only costs
}
R = TypeVar("R")
KEPT = 16  # sets of users' functions whose programs outlive their run
# Those of the call under way. An earlier call's equal function cannot be traced again: its closure may have changed.
_structures: ContextVar[tuple[Any, ...]] = ContextVar("structures")


def chosen_device() -> Any:
    """Return what `jax.default_device` has chosen in this thread: a device, the name of a platform, or None."""
    return jax.config.jax_default_device  # type: ignore[attr-defined]


def local_devices() -> list[Any]:
    """Return this process's devices for a run: those of the default platform, or what `jax.default_device` names."""
    chosen = chosen_device()
    return [chosen] if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)


def on_cpu() -> bool:
    """Return whether JAX runs on a CPU. All that an accelerator does differently hangs on this. No chain does."""
    refuse_forked()
    chosen = chosen_device()
    return bool((getattr(chosen, "platform", chosen) or jax.default_backend()) == "cpu")


def tuned_jit(function: Callable[..., Any], **settings: Any) -> Any:
    """Jit a function with the compiler's settings for an inner loop. It starts JAX's back end."""
    return jax.jit(function, compiler_options=CPU_OPTIONS if on_cpu() else None, **settings)


def hot_jit(**settings: Any) -> Callable[[F], F]:
    """Decorate a function of positional arguments with `tuned_jit`, which is applied on its first call."""

    def decorate(function: F) -> F:
        jitted = cache(lambda cpu: tuned_jit(function, **settings))
        return cast(F, wraps(function)(unforked(lambda *arguments: jitted(on_cpu())(*arguments))))

    return decorate


def peak_bytes(compiled: Any) -> int:
    """Return the memory of a compiled program's arguments, results and temporaries."""
    memory = compiled.memory_analysis()
    held = memory.argument_size_in_bytes + memory.output_size_in_bytes - memory.alias_size_in_bytes
    return int(held + memory.temp_size_in_bytes)


class _Cache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._sets: OrderedDict[frozenset[Any], dict[Hashable, Any]] = OrderedDict()  # the most recently used is last
        self._runs = 0

    def _trim(self) -> None:
        while not self._runs and len(self._sets) > KEPT:
            for jitted in self._sets.popitem(last=False)[1].values():
                jitted.clear_cache()

    def jitted(self, functions: frozenset[Any], key: Hashable, make: Callable[[], Any]) -> Any:
        """Return the jitted function with this key for a set of users' functions, and make it if need be."""
        with self._lock:
            own = self._sets.setdefault(functions, {})
            self._sets.move_to_end(functions)
            if key not in own:
                own[key] = make()
            jitted = own[key]
            self._trim()
            return jitted

    @contextmanager
    def held(self) -> Iterator[None]:
        """Drop no program in this block. A sweep comes back to each of its functions, however many they are."""
        with self._lock:
            self._runs += 1
        try:
            yield
        finally:
            with self._lock:
                self._runs -= 1
                self._trim()


_cache = _Cache()
programs_held = _cache.held


class Droppable(Generic[R]):
    """A jitted function whose positional arguments may hold users' functions.

    JAX sees only the leaves of such an argument. Its own caches keep the structure of every argument, and would keep
    the users' functions in it alive, with all their data.
    """

    def __init__(self, function: Callable[..., R], jit: Callable[[Callable[..., R]], Any]) -> None:
        self.__wrapped__, self._jit = function, jit
        self._built_in = cache(lambda cpu: jit(function))  # it serves where there is no user's function, and is kept

    def _on_leaves(self) -> Any:
        """Jit the function afresh, for arguments that come as their leaves wherever `_structures` is not None."""

        @wraps(self.__wrapped__)
        def rebuilt(*arguments: Any) -> R:
            pairs = zip(_structures.get(), arguments, strict=True)
            whole = [given if tree is None else tree.unflatten(given) for tree, given in pairs]
            call = partial(self.__wrapped__, *whole)
            careful = on_cpu() and any(function.may_hang for function in functions_in(whole))
            return in_small_batches(call) if careful else call()

        return self._jit(rebuilt)

    def _apply(self, method: str, arguments: tuple[Any, ...]) -> Any:
        """Call this method of the jitted function that belongs to the users' functions in the arguments."""
        held_by = [[function.identity for function in functions_in(each)] for each in arguments]
        if not any(held_by):
            return getattr(self._built_in(on_cpu()), method)(*arguments)
        flat = [jax.tree.flatten(each) if own else (each, None) for each, own in zip(arguments, held_by, strict=True)]
        given, structures = zip(*flat, strict=True)
        jitted = _cache.jitted(frozenset().union(*held_by), (self, structures, on_cpu()), self._on_leaves)
        outer = _structures.set(structures)
        try:
            return getattr(jitted, method)(*given)
        finally:
            _structures.reset(outer)

    def __call__(self, *arguments: Any) -> R:
        result: R = self._apply("__call__", arguments)
        return result

    def eval_shape(self, *arguments: Any) -> Any:
        """Return the shapes and types of the result, without compiling."""
        return self._apply("eval_shape", arguments)

    def peak_bytes(self, *arguments: Any) -> int:
        """Compile it for arguments of these shapes, and return the memory that a call takes."""
        return peak_bytes(self._apply("lower", arguments).compile())


def droppable(jit: Callable[..., Any], **settings: Any) -> Callable[[Callable[..., R]], Droppable[R]]:
    """Decorate a function as `jit(function, **settings)` would, but keep its programs in the bounded cache."""
    return lambda function: Droppable(function, lambda each: jit(each, **settings))
