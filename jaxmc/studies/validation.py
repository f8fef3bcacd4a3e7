"""`validate`: every model and update against exact answers, on the devices at hand."""

import math
import time
from collections import Counter
from collections.abc import Iterable
from typing import Any

import jax

from jaxmc.arguments import flag, one_of, one_or_more, seed_of
from jaxmc.engine.progress import progress_bar
from jaxmc.results.validation import Check, Validation
from jaxmc.studies.cases import CASES


def _checks(name: str, seed: int) -> list[Check]:
    """An error that a device raises is a finding too, and the other cases still run."""
    try:
        return [
            Check(name, quantity, float(x), float(error), float(truth))
            for quantity, x, error, truth in CASES[name](seed)
        ]
    except Exception as error:
        cause = str(error).strip().partition("\n")[0]
        return [Check(name, "runs", math.nan, math.nan, math.nan, f"{type(error).__name__}: {cause}")]


def validate(
    cases: Iterable[str] | None = None, *, seed: int | None = None, progress: bool | None = None
) -> Validation:
    """Run the models and updates against exact answers, on this machine's devices. It takes about a minute.

    Args:
        cases: The names of those to run. By default, all.
        seed: By default a fresh one, which the result reports.
        progress: Whether to show a progress bar. By default, on a terminal.
    """
    names: list[Any] = list(CASES) if cases is None else one_or_more("cases", cases, str)
    names, seed = list(dict.fromkeys(one_of("a name in cases", name, CASES) for name in names)), seed_of(seed)
    began, checks = time.monotonic(), []
    with progress_bar(None if progress is None else flag("progress", progress), 0, "cases") as stage:
        done = stage("validating", len(names))
        for name in names:
            checks += _checks(name, seed)
            done(1)
    kinds = Counter(device.device_kind for device in jax.local_devices())
    devices = f"JAX {jax.__version__} on " + ", ".join(f"{count} x {kind}" for kind, count in kinds.items())
    return Validation(tuple(checks), devices, seed, time.monotonic() - began)
