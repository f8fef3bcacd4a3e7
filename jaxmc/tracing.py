"""Values that jit recognises by equality, users' functions among them."""

import hashlib
import re
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field, fields
from typing import Any, Generic, TypeVar, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal
from jax.tree_util import Partial

from jaxmc.arguments import function as checked_function
from jaxmc.factorisations import may_hang

T = TypeVar("T")

FULL_PRECISION = "highest"  # a GPU would otherwise round the factors of a float32 matrix product to ten bits
# A fingerprint keys random streams and checkpoints, so it is taken of a function as written, without that default.
_fingerprinting = ContextVar("fingerprinting", default=False)
_remembered: ContextVar[dict[Hashable, Any] | None] = ContextVar("remembered", default=None)


def static() -> Any:
    """Mark a field of a `pytree` that shapes the program. Every other field reaches it as an array."""
    return field(metadata={"static": True})


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class a frozen dataclass that can be passed to jit.

    `jax.tree_util.register_dataclass` will not do: it compares two classes with like fields as equal. Where their
    hashes happen to collide, jit then runs one kernel's program for the other.
    """
    made: Any = dataclass(frozen=True, eq=False)(cls)
    fixed = [each.name for each in fields(made) if each.metadata.get("static")]
    arrays = [each.name for each in fields(made) if each.name not in fixed]

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, name) for name in arrays], tuple(getattr(node, name) for name in fixed)

    def unflatten(settings: tuple[Any, ...], children: Iterable[Any]) -> T:
        return cls(**dict(zip([*fixed, *arrays], [*settings, *children], strict=True)))

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls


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
    precision: Any  # of the matrix products that do not name their own
    named: tuple[str, ...]  # each product's own precision; the program's text does not tell "default" from none
    may_hang: bool = field(compare=False)  # on a CPU, unless its matrices are factorised in small batches

    @property
    def identity(self) -> tuple[Any, ...]:
        """The values that equality compares. Unlike this object, they do not keep the function and its data alive."""
        return self.fingerprint, self.host, self.precision, self.named

    def __call__(self, *arguments: Any) -> Any:
        if _fingerprinting.get():
            return self.function(*arguments)
        with jax.default_matmul_precision(self.precision):
            return self.function(*arguments)


@jax.tree_util.register_static
@dataclass(frozen=True)
class Unseen:
    """A text that passes through jit, which takes any other for the same."""

    text: str = field(compare=False)


@pytree
class WithNumbers:
    """A user's function that takes its parameters as an array, so that other values compile nothing."""

    numbers: Any
    function: Traced
    built_in: Unseen  # the fingerprint that it has with those values built in, which files and streams know it by

    @property
    def fingerprint(self) -> str:
        return self.built_in.text

    def __call__(self, *arguments: Any) -> Any:
        return self.function(self.numbers, *arguments)


def _functions(tree: Any) -> Iterator[Traced | WithNumbers]:
    for leaf in jax.tree.leaves(tree, is_leaf=lambda node: isinstance(node, Traced | WithNumbers | Partial)):
        if isinstance(leaf, Traced | WithNumbers):
            yield leaf
        elif isinstance(leaf, Partial):
            yield from _functions([leaf.func, leaf.args])


def functions_in(tree: Any) -> list[Traced]:
    """Return all users' functions in a pytree."""
    return [each if isinstance(each, Traced) else each.function for each in _functions(tree)]


def fingerprints(tree: Any) -> list[str]:
    """Return the fingerprints of all users' functions in a pytree."""
    return [function.fingerprint for function in _functions(tree)]


def _constants(part: Any) -> Iterator[Any]:
    """Yield the constants in a jaxpr and in all that it calls, given any part of it."""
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
    """Trace `function` on arguments shaped like `examples`. `name` is the argument to blame if that fails.

    The caller's `jax.default_matmul_precision` is recorded here, so that it holds in whichever thread compiles.
    """
    checked_function(name, function)

    def fresh(*given: Any) -> Any:  # a new object each time, since JAX caches traces by identity
        return function(*given)

    outer = _fingerprinting.set(True)
    try:
        trace = jax.jit(fresh).trace(*examples)
        program = trace.lower(lowering_platforms=("cpu",)).as_text()
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        raise TypeError(
            f"{name} must be a function of one {of} that JAX can trace (jax.numpy, not NumPy, and no Python "
            f"branch on a value). Tracing it raised {type(error).__name__}: {cause}"
        ) from error
    finally:
        _fingerprinting.reset(outer)
    digest = hashlib.sha256(program.encode())
    for constant in _constants(trace.jaxpr):  # newer JAX leaves the large ones out of the program's text
        is_key = jnp.issubdtype(getattr(constant, "dtype", float), jax.dtypes.prng_key)
        digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
    host = id(function) if "callback" in program else 0
    precision = jax.config.jax_default_matmul_precision or FULL_PRECISION  # type: ignore[attr-defined]
    has_products = "dot_general" in program or "convolution" in program
    named = re.findall(r"\bprecision=(\S+)", str(trace.jaxpr)) if has_products else []
    return Traced(function, trace.out_info, digest.hexdigest(), host, precision, tuple(named), may_hang(program))


@contextmanager
def remembering(kept: dict[Hashable, Any] | None = None) -> Iterator[None]:
    """Let `remembered` keep its values for this block, in which no closure of a user's can change.

    Blocks that are given the same dict share them.
    """
    outer = _remembered.set({} if kept is None else kept)
    try:
        yield
    finally:
        _remembered.reset(outer)


def remembered(key: Hashable | None, make: Callable[[], T]) -> T:
    """Return `make()`, or inside `remembering` what it gave for this key before. A key of None is never kept."""
    if key is None or (kept := _remembered.get()) is None:
        return make()
    value: T = kept[key] if key in kept else kept.setdefault(key, make())
    return value


def remembered_of(owner: object, key: Hashable, make: Callable[[], T]) -> T:
    """As `remembered`, for one object that need not be hashable. It is kept too, so that no other gets its id."""
    return remembered((id(owner), key), lambda: (owner, make()))[1]


def traced_number(name: str, function: Callable[..., Any], *examples: Any) -> Traced:
    """Trace a user's function that must return one real number."""
    checked = traced(name, function, *examples)
    if getattr(checked.output, "size", None) != 1 or checked.output.dtype.kind not in "fi":
        raise TypeError(f"{name} must return one real number, not {getattr(checked.output, 'shape', checked.output)}")
    return checked
