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


def hot_jit(**settings: Any) -> Callable[[F], F]:
    """Like `jax.jit`, for positional arguments. The backend is chosen on the first call, and not on import."""

    def decorate(function: F) -> F:
        @cache
        def jitted() -> Any:
            options = CPU_OPTIONS if jax.default_backend() == "cpu" else None
            return jax.jit(function, compiler_options=options, **settings)

        return cast(F, wraps(function)(lambda *arguments: jitted()(*arguments)))

    return decorate
