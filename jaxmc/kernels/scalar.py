"""Loops over single sites, which XLA compiles to native code for a CPU.

Each body must write before it reads, or XLA copies the lattice on every pass. It should carry few numbers, because
XLA keeps each of them in memory.
"""

from collections.abc import Callable, Sequence
from functools import wraps
from typing import Any, TypeVar, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.experimental.xla_metadata import set_xla_metadata

from jaxmc.rng import U

F = TypeVar("F", bound=Callable[..., Any])
C = TypeVar("C")


def native(function: F) -> F:
    """Decorate a nest of loops, so that XLA compiles it into one function, as it does unasked only for tiny ones.

    Otherwise it dispatches each operation of each pass, which is a hundred times slower.
    """

    @wraps(function)
    def marked(*arguments: Any) -> Any:
        return set_xla_metadata(jax.jit(function)(*arguments), xla_cpu_small_call="true", inlineable="false")

    return cast(F, marked)


def counting_loop(begin: int, end: int, body: Callable[[Array, C], C], start: C) -> C:
    """Loop as `lax.fori_loop` does, but count in uint32, which is the type of all indices here."""
    return lax.while_loop(lambda c: c[0] < end, lambda c: (c[0] + U(1), body(*c)), (jnp.uint32(begin), start))[1]


def chain_by_chain(function: Callable[..., tuple[Array, Any]], rows: Array, shared: Any) -> tuple[Array, Any]:
    """Map `function(chain, spins, shared)` over the columns of (sites, chains). It returns new spins, and a number.

    Columns are copied one by one, because XLA would move a transposition into the neighbouring operations, which then
    do not vectorise.
    """

    @native
    def mapped(rows: Array, shared: Any) -> tuple[Array, Any]:
        def column(rows: Array, chain: Array) -> tuple[Array, Any]:
            spins, number = function(chain, lax.dynamic_index_in_dim(rows, chain, 1, keepdims=False), shared)
            return lax.dynamic_update_index_in_dim(rows, spins, chain, 1), number

        return lax.scan(column, rows, lax.iota(U, rows.shape[1]))

    return mapped(rows, shared)


def read(array: Array, *index: Any) -> Array:
    return lax.dynamic_slice(array, index, [1] * array.ndim, allow_negative_indices=False).reshape(())


def write(array: Array, index: Any, value: Array) -> Array:
    """Write an entry, or a row. An index beyond the end writes to the last one."""
    return lax.dynamic_update_slice_in_dim(array, value[None], index, 0, allow_negative_indices=False)


def lookup(table: Any, key: Array, keys: Sequence[int]) -> Array:
    """table[key], where `key` is among `keys`.

    For an array, a chain of selects vectorises and a gather does not. For one number, selects become branches.
    """
    if key.ndim == 0:
        return read(table, key)
    entries = jnp.broadcast_to(table[keys[0]], key.shape)
    for candidate in keys[1:]:
        entries = jnp.where(key == candidate, table[candidate], entries)
    return entries
