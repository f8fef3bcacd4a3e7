"""From the text of an option to the value that the library takes. The library does the checking."""

from typing import Any


def value_of(text: str) -> Any:
    """A number where the text is one (1e6 too), a tuple for numbers joined by x, and otherwise the text."""
    for kind in int, float:
        try:
            return kind(text)
        except ValueError:
            pass
    if "x" in text:
        parts = tuple(value_of(part) for part in text.split("x"))
        if not any(isinstance(part, str) for part in parts):
            return parts
    return text


def given(**options: Any) -> dict[str, Any]:
    """The options that were set, so that the library's defaults hold for the others."""
    chosen = {name: value for name, value in options.items() if value is not None and value is not False}
    return {name: value_of(value) if isinstance(value, str) else value for name, value in chosen.items()}


def option_name(argument: str) -> str:
    return "--" + argument.replace("_", "-")
