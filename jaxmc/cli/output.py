"""Results and errors as text, and the exit codes that go with them."""

import json
import math
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from jaxmc import Result

BAD_INPUT, UNRELIABLE, INTERRUPTED = 2, 3, 130


def _say(message: object, *_: Any) -> None:
    print(f"jaxmc: {message}", file=sys.stderr)


@contextmanager
def plain_errors() -> Iterator[None]:
    """Bad input and warnings become one line each on standard error."""
    with warnings.catch_warnings():
        warnings.showwarning = _say  # type: ignore[assignment]
        try:
            yield
        except (ValueError, TypeError) as error:
            _say(error)
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            _say("interrupted before anything was measured")
            raise typer.Exit(INTERRUPTED) from None


def _strict(value: Any) -> Any:
    """Arrays as lists, and null for what JSON has no number for."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def as_json(result: "Result") -> str:
    observables = {
        name: {each.name: getattr(estimate, each.name) for each in fields(estimate) if not each.name.startswith("_")}
        for name, estimate in result.items()
    }
    names = {"model": type(result.model).__name__, "update": type(result.update).__name__}
    facts = ("parameters", "chains", "steps", "thin", "warmup", "seed", "interrupted", "reliable")
    document = names | {fact: getattr(result, fact) for fact in facts} | {"observables": observables}
    return json.dumps(_strict(document), allow_nan=False, indent=2)


def report(result: "Result", *, json: bool, strict: bool) -> None:
    print(as_json(result) if json else result)
    if not result.reliable:
        _say("warning: this result is unreliable; each observable's reason says why")
    if result.interrupted or (strict and not result.reliable):
        raise typer.Exit(INTERRUPTED if result.interrupted else UNRELIABLE)
