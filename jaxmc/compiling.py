"""jit, with the compiler's settings for the inner loops."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import jax

F = TypeVar("F", bound=Callable[..., Any])

CPU_OPTIONS = {
    "xla_cpu_prefer_vector_width": 512,  # XLA keeps to 256 bits otherwise
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",  # each core has its own tile, so splitting one only costs
}


def on_cpu() -> bool:
    """Everything that an accelerator does differently hangs on this. It changes no chain."""
    return jax.default_backend() == "cpu"


def hot_jit(**settings: Any) -> Callable[[F], F]:
    """Like `jax.jit`, for positional arguments. The backend is chosen on the first call, and not on import."""

    def decorate(function: F) -> F:
        @cache
        def jitted() -> Any:
            return jax.jit(function, compiler_options=CPU_OPTIONS if on_cpu() else None, **settings)

        return cast(F, wraps(function)(lambda *arguments: jitted()(*arguments)))

    return decorate
