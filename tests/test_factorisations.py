"""Linear algebra in a user's function neither hangs nor changes."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from helpers import slow_cases
from jaxmc.factorisations import in_small_batches

ROOTS = np.random.default_rng(0).normal(size=(71, 2, 16, 16))
MATRICES = (ROOTS @ ROOTS.swapaxes(-1, -2) / 16 + np.eye(16)).astype(np.float32)

# Two Gaussian processes with one mean, whose posterior is normal with the precision 2 x 1ᵀK⁻¹1 / s, for any scale s.
PROCESSES = """
import jax.numpy as jnp, numpy as np, jaxmc as mc
from jax.scipy.stats import multivariate_normal

t = np.linspace(0, 5, 30)
K, y = np.exp(-((t[:, None] - t) ** 2)) + 0.1 * np.eye(30), np.sin(t)

def density(p):
    return sum(multivariate_normal.logpdf(y, p["mean"] + 0 * t, p[scale] * K) for scale in "ab")

model = mc.Density(density, {"mean": 0.0, "a": 1.0, "b": 1.0}, bounds={"a": (0.1, 2), "b": (0.1, 2)})
mean = mc.simulate(model, mc.HMC(0.2, 4), chains=512, steps=20, warmup=40, seed=1)["mean"]
weights = np.linalg.solve(K, np.ones(30))
assert mean.error < 0.01 and abs(mean.mean - weights @ y / weights.sum()) < 5 * mean.error, mean
"""


@slow_cases(
    "function",
    [
        jnp.linalg.cholesky,
        jnp.linalg.eigvalsh,
        jnp.linalg.svdvals,
        lambda a: jnp.linalg.qr(a)[1],
        jax.grad(lambda a: jnp.linalg.solve(a, a[::-1]).sum() + jnp.linalg.slogdet(a)[1]),
        lambda a: jax.lax.fori_loop(0, 2, lambda _, b: jnp.linalg.inv(b), a),
    ],
    quick=2,
)
def test_a_loop_over_the_matrices_gives_what_the_batch_does(function):
    batched = jax.vmap(jax.vmap(function))
    looped = jax.jit(lambda matrices: in_small_batches(lambda: batched(matrices)))
    calls = [line for line in looped.lower(MATRICES).as_text().splitlines() if "@lapack_" in line]
    assert calls
    assert "while" in looped.lower(MATRICES).as_text()
    assert not any("71x2x16x16" in line or "142x16x16" in line for line in calls)
    np.testing.assert_allclose(looped(MATRICES), batched(MATRICES), rtol=1e-4, atol=1e-5)


def test_a_small_batch_is_left_as_it_is():
    looped = jax.jit(lambda matrices: in_small_batches(lambda: jnp.linalg.cholesky(matrices)))
    assert "while" not in looped.lower(MATRICES[0]).as_text()


@pytest.mark.slow
def test_a_density_that_factorises_matrices_comes_to_its_end():
    done = subprocess.run([sys.executable, "-c", PROCESSES], capture_output=True, text=True, timeout=300, check=False)
    assert done.returncode == 0, done.stderr
