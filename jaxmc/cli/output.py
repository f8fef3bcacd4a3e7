"""Results and errors as text, and the exit codes that go with them."""

import json
import math
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import typer

import jaxmc
from jaxmc.printing import printable

if TYPE_CHECKING:
    from jaxmc import Estimate, Result
    from jaxmc.results.comparison import Comparison

BAD_INPUT, UNRELIABLE, INTERRUPTED = 2, 3, 130


def _say(message: object, *_: Any) -> None:
    text = "\n".join(map(printable, str(message).split("\n")))
    sys.stdout.flush()
    print(f"jaxmc: {text}", file=sys.stderr)


@contextmanager
def plain_errors(interrupted: str = "interrupted") -> Iterator[None]:
    """Bad input and warnings become one line each on standard error."""
    with warnings.catch_warnings():
        warnings.showwarning = _say  # type: ignore[assignment]
        try:
            yield
        except (ValueError, TypeError) as error:
            _say(error)
            raise typer.Exit(BAD_INPUT) from None
        except KeyboardInterrupt:
            _say(interrupted)
            raise typer.Exit(INTERRUPTED) from None


def _strict(value: Any) -> Any:
    """Arrays as lists, and null for what JSON has no number for."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {name: _strict(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _fields(estimates: Mapping[str, "Estimate"]) -> dict[str, Any]:
    return {
        name: {each.name: getattr(estimate, each.name) for each in fields(estimate) if not each.name.startswith("_")}
        for name, estimate in estimates.items()
    }


def as_json(result: "Result", comparisons: Mapping[str, "Comparison"], series: Iterable[str]) -> str:
    if result.model is None:
        facts = result.parameters | {fact: getattr(result, fact) for fact in ("chains", "steps", "notes")}
    else:
        facts = {"model": type(result.model).__name__, "update": type(result.update).__name__}
        for fact in "parameters", "chains", "steps", "thin", "warmup", "seed", "interrupted", "sweeps_per_step":
            facts[fact] = getattr(result, fact)
    document = facts | {"reliable": result.reliable, "observables": _fields(result)}
    if comparisons:
        document["comparison"] = {name: _fields(comparison) for name, comparison in comparisons.items()}
    text = json.dumps(_strict(document), allow_nan=False, indent=2)
    if recorded := {name: _strict(result.series(name)) for name in series}:  # on one line, since they are long
        text = text.removesuffix("\n}") + f',\n  "series": {json.dumps(recorded, allow_nan=False)}\n}}'
    return text


def check_plot(path: str | None) -> None:
    """Before the work, so that none is lost to a mistyped name."""
    if path is not None:
        from jaxmc.plot.files import checked_path

        checked_path(path, "--plot")


def report(
    result: "Result", *, json: bool, strict: bool, compare: bool, plot: str | None, series: Iterable[str] = ()
) -> None:
    """`series` are those that the JSON holds."""
    comparisons = {}
    if compare:
        from jaxmc.results.comparison import comparison_of, side_by_side

        comparisons = {label: comparison_of(chains, w, best, 0) for label, chains, w, best in result._scalars()}
    if hasattr(sys.stdout, "reconfigure"):  # a name may have letters that the terminal's encoding lacks
        sys.stdout.reconfigure(errors="backslashreplace")
    print(as_json(result, comparisons, series) if json else result)
    if compare and not json:
        print(f"\n{next(iter(comparisons.values())) if len(comparisons) == 1 else side_by_side(comparisons).text()}")
    for note in result.notes if json else ():
        _say(f"note: {note}")
    if plot is not None:
        with plain_errors():
            jaxmc.plot.sheet(result, path=plot)
    if not result.reliable:
        _say("warning: this result is unreliable; each observable's reason says why")
    if result.interrupted or (strict and not result.reliable):
        raise typer.Exit(INTERRUPTED if result.interrupted else UNRELIABLE)
