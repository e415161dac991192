"""The `name:key=value:key=value` form in which methods and scenarios take their options."""

import re
from typing import Any

_OPTION = re.compile(r":(?=\w+=)")


def parse_options(text: str) -> tuple[str, dict[str, Any]]:
    """Split "paper:paths=8" into ("paper", {"paths": 8}).

    Only a colon before `key=` starts an option, so the name may be a Windows path or `module:function`.
    """
    name, *parts = _OPTION.split(text.strip())
    options: dict[str, Any] = {}
    for part in parts:
        key, value = part.split("=", 1)
        if key in options:
            raise ValueError(f"option {key!r} is given twice in {text!r}")
        options[key] = _parse_value(value)
    return name, options


def _parse_value(text: str) -> Any:
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            pass
    return {"true": True, "false": False, "none": None}.get(text.lower(), text)
