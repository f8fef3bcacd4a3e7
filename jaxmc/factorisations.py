"""Keeps the linear algebra in users' functions from hanging a CPU.

Some versions of JAX split a batch of matrices over their pool of threads, and wait for the parts on a thread of that
pool. Once all its threads wait, nothing moves. A small batch is not split, so a loop over small ones is safe.
"""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, jaxpr_as_fun

T = TypeVar("T")

MENDED_IN = (0, 11, 2)  # the version of JAX from which batches are safe
SPLIT_WORK = 200_000  # operations, from which JAX splits a batch
# At most this many times n³ is what JAX takes each to cost.
COSTS = {"cholesky": 1, "triangular_solve": 1, "lu": 1, "qr": 4, "geqrf": 2, "householder_product": 4}
COSTS |= dict.fromkeys(("eigh", "eig", "svd"), 40)


def may_hang(program: str) -> bool:
    """Return whether a function, given as the text that it lowers to on a CPU, needs `in_small_batches`."""
    return "lapack_" in program and jax.__version_info__ < MENDED_IN


def _safe_batch(name: str, operands: list[Any]) -> int:
    """Return how many matrices this operation can take at once without being split."""
    worked_on = operands[name == "triangular_solve"]
    complex_cost = 3 if worked_on.dtype.kind == "c" else 1
    cost = COSTS[name] * complex_cost * math.prod(worked_on.shape[-2:]) * operands[0].shape[-1]
    return int(max(SPLIT_WORK // (cost + 1), 1))


def _looped(equation: JaxprEqn) -> JaxprEqn:
    """Replace an operation on a large batch of matrices by a loop over small ones."""
    operands: list[Any] = [each.aval for each in equation.invars]
    batch, safe = operands[0].shape[:-2], _safe_batch(equation.primitive.name, operands)
    if math.prod(batch) <= safe:
        return equation

    @jax.jit
    def loop(*arrays: Any) -> Any:
        rows = [array.reshape(math.prod(batch), *array.shape[len(batch) :]) for array in arrays]
        results = lax.map(lambda row: equation.primitive.bind(*row, **equation.params), rows, batch_size=safe)
        return jax.tree.map(lambda array: array.reshape(*batch, *array.shape[1:]), results)

    (call,) = jax.make_jaxpr(loop)(*(jax.ShapeDtypeStruct(each.shape, each.dtype) for each in operands)).eqns
    looped: JaxprEqn = call.replace(invars=equation.invars, outvars=equation.outvars)
    return looped


def _rewritten(part: Any) -> Any:
    """Return any part of a jaxpr with its large factorisations looped, also in what it calls."""
    if isinstance(part, Jaxpr):
        return part.replace(eqns=[_rewritten(equation) for equation in part.eqns])
    if isinstance(part, ClosedJaxpr):  # in newer versions of JAX the two are one class
        return ClosedJaxpr(_rewritten(part.jaxpr), part.consts)
    if isinstance(part, JaxprEqn):
        if part.primitive.name in COSTS:
            return _looped(part)
        return part.replace(params={name: _rewritten(value) for name, value in part.params.items()})
    if isinstance(part, tuple) and any(isinstance(item, ClosedJaxpr) for item in part):
        return getattr(part, "_make", tuple)(map(_rewritten, part))
    return part


def in_small_batches(call: Callable[[], T]) -> T:
    """Return `call()`, inside a function that JAX is tracing, with a loop in place of each large batch of matrices."""
    jaxpr, shapes = jax.make_jaxpr(call, return_shape=True)()
    result: T = jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(_rewritten(jaxpr))())
    return result
