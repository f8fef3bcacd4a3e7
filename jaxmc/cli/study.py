"""Study files: the options of `jaxmc sweep`, in TOML."""

import tomllib
from collections.abc import Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import Any

MAX_BYTES = 2**24


def _document(path: str) -> dict[str, Any]:
    from jaxmc.io.files import as_utf8

    try:
        with Path(path).open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None
    if content.startswith(b"\x89HDF") or len(content) > MAX_BYTES:
        raise ValueError(f"{path} is not a TOML study. To go on from a result file, repeat the command that made it")
    try:
        return tomllib.loads(as_utf8(content).decode())
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path} is not UTF-8 text, at line {line}: save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f'{path} is not valid TOML: {error}. Names and ranges need quotes, as "0.4:0.5:11"') from None


def read_study(path: str, names: Sequence[str]) -> dict[str, Any]:
    """`names` are the keys that it may have beside `model`. Hyphens serve for underscores."""
    study: dict[str, Any] = {}
    for key, value in _document(path).items():
        name = key.replace("-", "_")
        if isinstance(value, dict) and not get_close_matches(name, ["target_error"]):
            raise ValueError(f"{path}: [{key}] is a table, but keys stand at the top, bar those of [target_error]")
        if name not in ("model", *names):
            near = get_close_matches(name.lower(), ["model", *names], n=1, cutoff=0.5)
            hint = f"Did you mean {near[0]!r}?" if near else f"The keys are model, {', '.join(names)}"
            raise ValueError(f"{path}: there is no key {key!r}. {hint}")
        if name in study:
            raise ValueError(f"{path}: {name} is given twice")
        if name == "target_error" and isinstance(value, dict) and (lost := [each for each in value if each in names]):
            raise ValueError(f"{path}: {lost[0]} stands under [{key}], so it counts as a part of it: move it above")
        study[name] = value
    if "model" not in study:
        raise ValueError(f'{path} needs a model, such as model = "ising"')
    return study
