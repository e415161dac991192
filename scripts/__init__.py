"""The `ma-env` command: one file for each subcommand."""

import sys
from importlib.machinery import ModuleSpec
from typing import Any


class _OldPaths:
    """Loads `ma_env.moved` only when an old path is asked for, because `--help` must not import ma_env."""

    @staticmethod
    def find_spec(name: str, *_: Any) -> ModuleSpec | None:
        if not name.startswith(f"{__name__}."):
            return None
        from ma_env.moved import OldPaths

        return OldPaths.find_spec(name)


sys.meta_path.append(_OldPaths)
