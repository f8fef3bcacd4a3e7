"""Values that jit recognises by equality, users' functions among them."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.tree_util import Partial

from jaxmc.arguments import function as checked_function

T = TypeVar("T")


@jax.tree_util.register_static
@dataclass(frozen=True)
class Static(Generic[T]):
    """A hashable value that passes through jit as it is, inside any pytree. Another value compiles afresh."""

    value: T


@jax.tree_util.register_static
@dataclass(frozen=True)
class Traced:
    """A function that is equal to any other that compiles to the same program.

    A lambda written afresh for each call therefore reuses its compilation, and a function whose closure has
    changed does not.
    """

    function: Callable[..., Any] = field(compare=False)
    output: Any = field(compare=False)  # shapes and types
    fingerprint: str
    host: int  # tells apart host callbacks, whose code the program does not show

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)


def fingerprints(tree: Any) -> list[str]:
    """Those of all users' functions in a pytree."""
    found = []
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Traced | Partial)):
        if isinstance(leaf, Traced):
            found.append(leaf.fingerprint)
        elif isinstance(leaf, Partial):
            found += fingerprints([leaf.func, leaf.args])
    return found


def _constants(part: Any) -> Iterator[Any]:
    """The constants in a jaxpr and in all that it calls, given any part of it."""
    if isinstance(part, Literal):
        yield part.val
    elif isinstance(part, tuple | list):
        for item in part:
            yield from _constants(item)
    elif isinstance(part, ClosedJaxpr | Jaxpr):
        yield from getattr(part, "consts", ())
        inner = getattr(part, "jaxpr", part)
        yield from _constants([inner.outvars, *([each.invars, *each.params.values()] for each in inner.eqns)])


def traced(name: str, function: Callable[..., Any], *examples: Any, of: str = "chain") -> Traced:
    """Trace `function` on arguments shaped like `examples`. `name` is the argument to blame if that fails."""
    checked_function(name, function)

    def fresh(*given: Any) -> Any:  # a new object each time, since JAX caches traces by identity
        return function(*given)

    try:
        trace = jax.jit(fresh).trace(*examples)
        program = trace.lower(lowering_platforms=("cpu",)).as_text()
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise TypeError(
            f"{name} must be a function of one {of} that JAX can trace (jax.numpy, not NumPy, and no Python "
            f"branch on a value). Tracing it raised {type(error).__name__}: {cause}"
        ) from error
    digest = hashlib.sha256(program.encode())
    for constant in _constants(trace.jaxpr):  # newer JAX leaves the large ones out of the program's text
        is_key = jnp.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    return Traced(function, trace.out_info, digest.hexdigest(), id(function) if "callback" in program else 0)


def traced_number(name: str, function: Callable[..., Any], *examples: Any) -> Traced:
    """A user's function that must return one real number."""
    found = traced(name, function, *examples)
    if getattr(found.output, "size", None) != 1 or found.output.dtype.kind not in "fi":
        raise TypeError(f"{name} must return one real number, not {getattr(found.output, 'shape', found.output)}")
    return found
