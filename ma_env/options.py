"""The `name:key=value:key=value` form in which methods and scenarios take their options."""

import inspect
import re
from typing import Any

_OPTION = re.compile(r":(?=\w+=)")
_NAME_KEY = re.compile(r"(\w+_)?(name|label|tag|title|sheet|encoding|columns|file|folder|dir)|path")


def parse_options(text: str, function: Any = None) -> tuple[str, dict[str, Any]]:
    """Split "paper:paths=8" into ("paper", {"paths": 8}).

    Only a colon before `key=` starts an option, so the name may be a Windows path or `module:function`.

    A value becomes a number, True, False or None if it reads as one, but a name stays text: `sheet=1.10` is "1.10".
    What is a name shows in the annotation or the default that `function` gives the key, or else in the key itself.
    """
    name, *parts = _OPTION.split(text.strip())
    parameters = _parameters(function)
    options: dict[str, Any] = {}
    for part in parts:
        key, value = part.split("=", 1)
        if key in options:
            raise ValueError(f"option {key!r} is given twice in {text!r}")
        types = _types(parameters[key]) if key in parameters else set()
        if value.lower() == "none" and "None" in types:
            options[key] = None
        elif types & {"int", "float", "bool"}:
            options[key] = _parse_value(value)
        else:
            options[key] = value if types & {"str", "Path"} or _NAME_KEY.fullmatch(key) else _parse_value(value)
    return name, options


def _parameters(function: Any) -> dict[str, inspect.Parameter]:
    try:
        return {} if function is None else dict(inspect.signature(function).parameters)
    except (TypeError, ValueError):  # compiled callables may have no signature
        return {}


def _types(parameter: inspect.Parameter) -> set[str]:
    """The words in a parameter's annotation and in its default's type. An annotation may itself be text."""
    default = "None" if parameter.default is None else type(parameter.default).__name__
    return set(re.findall(r"\w+", f"{parameter.annotation} {default}".replace("Optional", "None")))


def _parse_value(text: str) -> Any:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            pass
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
