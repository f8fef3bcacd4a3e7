"""Models and updates from their names and options."""

import inspect
import itertools
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import jaxmc
from jaxmc import names
from jaxmc.cli.own_models import is_own, own_class
from jaxmc.cli.values import MAX_POINTS, count_of, option_name, scan_of, values_of

MODELS, UPDATES = names.commands(names.MODELS), names.commands(names.UPDATES)
LATTICES = names.commands(names.MODELS, on_lattice=True)
MAIN_OBSERVABLES = {entry.command: entry.main_observable for entry in names.MODELS.values()}
DISORDER = {"bonds": "bonds", "p": "p", "vacancies": "vacancies", "random_field": "field"}  # option: argument
SWITCHES = {"true": True, "false": False, "True": True, "False": False}
ANY_MODEL = f"One of {', '.join(MODELS)}; or FILE.py:CLASS, which runs that file"
MAX_NAMES = 100  # of updates in one list, each of which reads the other options again


def _build(argument: str, name: str, classes: dict[str, str], options: dict[str, Any]) -> Any:
    """Build the model or update called `name` from its options. `argument` is what to blame for an unknown name."""
    from jaxmc.arguments import one_of

    kind = (
        own_class(name)
        if is_own(name) and classes is MODELS
        else getattr(jaxmc, classes[one_of(argument, name, classes)])
    )
    parameters = inspect.signature(kind).parameters
    for option in options:
        if option not in parameters:
            takes = ", ".join(option_name(each) for each in parameters if each != "disorder") or "no options"
            raise ValueError(f"{option_name(option)} does not apply to {name}, which takes {takes}")
    for option, parameter in parameters.items():
        if parameter.default is parameter.empty and option not in options:
            raise ValueError(f"{name} needs {option_name(option)}")
    if (
        "temperature" in parameters
        and getattr(kind, "_default_beta", None) is None
        and not options.keys() & {"beta", "temperature"}
    ):
        raise ValueError(f"{name} needs --beta or --temperature")
    switches = {key for key, each in parameters.items() if isinstance(each.default, bool)}
    return kind(**{key: SWITCHES.get(value, value) if key in switches else value for key, value in options.items()})


def model_from(name: str, options: dict[str, Any]) -> Any:
    """Build a model. On the command line a graph is a file, and the boundaries of several axes are joined by x."""
    options = dict(options)
    if (graph := options.pop("graph", None)) is not None:
        if "size" in options:
            raise ValueError("give one of --size and --graph, not both")
        options["size"] = _graph(str(graph))
    if isinstance(boundary := options.get("boundary"), str) and "x" in boundary:
        options["boundary"] = tuple(boundary.split("x"))
    own = inspect.signature(own_class(name)).parameters if is_own(name) else ()
    if given := [option for option in DISORDER if option in options and option not in own]:
        if not is_own(name) and name in MODELS and not names.MODELS[MODELS[name]].on_lattice:
            raise ValueError(f"{option_name(given[0])} does not apply to {name}, which is no lattice model")
        options["disorder"] = jaxmc.Disorder(**{DISORDER[option]: options.pop(option) for option in given})
    return _build("the model", name, MODELS, options)


def lattice_from(name: str, options: dict[str, Any]) -> Any:
    """Build a model as `model_from` does, but refuse a built-in one that is no lattice model."""
    from jaxmc.arguments import one_of

    return model_from(name if is_own(name) else one_of("the model", name, LATTICES), options)


@cache
def _graph(path: str) -> Any:
    """Read a graph once, for all the points of a sweep."""
    return jaxmc.Graph.read(path)


def main_observable(name: str, model: Any) -> str:
    """Return what `--compare` and `--plot` record by default. Of a user's model that is the first of its table."""
    return MAIN_OBSERVABLES.get(name) or str(model._blueprint(None).outline.order[0])


def update_takes(name: Any, option: str) -> bool:
    """Return whether `name` is a known update that has this option."""
    parts = [part for part in name.split("+") if part in UPDATES] if isinstance(name, str) else []
    return any(option in inspect.signature(getattr(jaxmc, UPDATES[part])).parameters for part in parts)


def update_from(name: str | None, options: dict[str, Any], model: Any) -> Any:
    """Build an update from its name and options. With no name, the options go to the model's default update."""
    if name is None:
        if not options:
            return None
        from jaxmc.updates.base import choose_update

        default = choose_update(model, None, model._blueprint(None))
        name = next(key for key, kind in UPDATES.items() if kind == type(default).__name__)
        if unknown := [option for option in options if not hasattr(default, option)]:
            raise ValueError(f"{option_name(unknown[0])} does not apply to {name}, the default here: give --update")
    if isinstance(name, str) and len(parts := name.split("+")) > 1:
        own = [
            {o: v for o, v in options.items() if update_takes(part, o) or not update_takes(name, o)} for part in parts
        ]
        return names.named(names.IN_TURN)(
            *(_build("--update", part, UPDATES, each) for part, each in zip(parts, own, strict=True))
        )
    return _build("--update", name, UPDATES, options)


def one_update(options: Mapping[str, Any], model: Any) -> Any:
    """Build the update of a single point from the texts of `--update` and of its options, as far as they are set."""
    settings = values_of(options)
    return update_from(settings.pop("update", None), settings, model)


def _check_count(points: int) -> None:
    if points > MAX_POINTS:
        raise ValueError(f"this would be {points:,} points or more, and the limit is {MAX_POINTS:,}")


def combinations(options: Mapping[str, Any]) -> int:
    """Count the combinations of the options' values without making them. It raises if they are over `MAX_POINTS`."""
    count = 1
    for name, value in options.items():
        _check_count(count := count * count_of(name, value))
    return count


def product(options: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Return every combination of the options' values."""
    combinations(options)
    scans = [scan_of(name, value) for name, value in options.items()]
    return (dict(zip(options, values, strict=True)) for values in itertools.product(*scans))


def _options_by_update(options: Mapping[str, Any]) -> list[tuple[Any, dict[str, Any]]]:
    """Pair each update that `options` lists with the options that it takes, and with those that none of them takes."""
    if count_of("update", options.get("update")) > MAX_NAMES:
        raise ValueError(f"update lists more than {MAX_NAMES} names, which is the limit")
    names = scan_of("update", options.get("update"))
    settings = {option: value for option, value in options.items() if option != "update"}
    takers = {o: [name for name in names if update_takes(name, o)] for o in settings}
    return [(name, {o: v for o, v in settings.items() if name in takers[o] or not takers[o]}) for name in names]


def check_points(model_options: Mapping[str, Any], update_options: Mapping[str, Any]) -> None:
    """Refuse a sweep of more than `MAX_POINTS` points, before any model or update is built."""
    models, updates = combinations(model_options), 0
    for _, own in _options_by_update(update_options):
        updates += combinations(own)
        _check_count(models * updates)


def updates_from(options: Mapping[str, Any], model: Any) -> list[Any]:
    """Build an update for each name in `options`, and for each combination of the options that it takes."""
    check_points({}, options)
    return [update_from(name, each, model) for name, own in _options_by_update(options) for each in product(own)]
