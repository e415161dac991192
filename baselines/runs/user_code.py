"""A user's own method: telling whether it has changed, and sending it to another process."""

import ast
import contextlib
import hashlib
import site
import sys
import sysconfig
import types
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

_OUR_PACKAGES = ("ma_env", "baselines", "agents", "ma_env_cli")
_ATOMS = (type(None), bool, int, float, complex, str, bytes, np.generic)


def fingerprint(method: Any) -> str:
    """A hash of a callable's code and state, the same in every process.

    It covers the code, defaults, closures, attributes and arrays that the callable reaches, and the user's source
    files that define them or that those import. An object with a text attribute `fingerprint` speaks for its own state.
    """
    digest = hashlib.sha256()
    seen: dict[int, tuple[int, Any]] = {}  # holds each object, so that no other takes its id
    pending = [method]
    while pending:
        value = pending.pop()
        if isinstance(value, _ATOMS):
            digest.update(value if isinstance(value, bytes) else ascii(value).encode())
        elif id(value) in seen:
            digest.update(f"again {seen[id(value)][0]}".encode())
        else:
            if not isinstance(value, tuple | frozenset):  # whether equal constants are one object is up to Python
                seen[id(value)] = len(seen), value
            parts = _parts(value)
            digest.update(f"{type(value).__name__} of {len(parts)}".encode())
            pending.extend(parts)
        digest.update(b"\0")
    return digest.hexdigest()[:24]


def pack(method: Any) -> bytes:
    """Pickle a callable with the user's own modules inside, because a worker may lack them or hold older ones."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [module for module in list(sys.modules.values()) if _is_users(module)]
    modules = [m for m in modules if m.__name__ not in already and sys.modules.get(m.__name__) is m]
    try:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
        with contextlib.suppress(Exception):
            return cloudpickle.dumps(method)
    finally:
        for module in set(modules):
            cloudpickle.unregister_pickle_by_value(module)
    return cloudpickle.dumps(method)  # a module holds something like a lock, so the worker has to import it


def _parts(value: Any) -> list[Any]:
    """What `value` consists of."""
    if type(value) in (list, tuple):
        return list(value)
    if type(value) in (dict, types.MappingProxyType):
        return list(value.items())
    if isinstance(value, set | frozenset):
        return sorted(value, key=repr)
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.ModuleType):
        # A script's or notebook's other variables are not its methods' business.
        members = _members(value) if _is_users(value) and value.__name__ != "__main__" else {}
        return [value.__name__, members, *(file.read_bytes() for file in _source_files(value))]
    if isinstance(value, types.FunctionType):
        return _function_parts(value)
    if isinstance(value, type):
        module = sys.modules.get(value.__module__)
        own = [value.__bases__, _members(value)] if _is_users(module) else []
        return [value.__qualname__, module, *own]
    try:
        return _object_parts(value)
    except Exception:  # a lock, an open file: nothing that decides a layout
        return []


def _members(owner: Any) -> dict[str, Any]:
    return {name: value for name, value in vars(owner).items() if not name.startswith("__") or callable(value)}


def _function_parts(function: types.FunctionType) -> list[Any]:
    module = sys.modules.get(function.__module__)
    parts = [function.__qualname__, module, function.__code__, function.__defaults__, function.__kwdefaults__]
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not assigned yet
            parts.append(cell.cell_contents)
    if module is None or _is_users(module):
        parts += [function.__globals__[name] for name in _names(function.__code__) if name in function.__globals__]
    return parts


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


def _object_parts(value: Any) -> list[Any]:
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(getattr(value, "fingerprint", None), str):
        return [type(value), value.fingerprint]
    if hasattr(value, "__wrapped__"):  # cached and compiled functions
        return [value.__wrapped__]
    if hasattr(value, "__array__"):
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
        return [array.shape, array.dtype.str, array.tolist() if array.dtype.hasobject else array.tobytes()]
    recipe = value.__reduce_ex__(4)
    return [recipe] if isinstance(recipe, str) else [list(p) if isinstance(p, Iterator) else p for p in recipe]


def _source_files(module: types.ModuleType) -> list[Path]:
    file = _file(module)
    files = [file] if file and file.is_file() else []
    if _is_users(module):
        for path in files:  # grows as it goes
            files += [new for new in dict.fromkeys(_imported_files(path)) if new not in files]
    return files


def _imported_files(file: Path) -> Iterator[Path]:
    """The user's files that `file` imports anywhere, also inside a function that has not run yet."""
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return
    for node in ast.walk(tree):
        if not isinstance(node, ast.Import | ast.ImportFrom):
            continue
        level, package = getattr(node, "level", 0), getattr(node, "module", None)
        roots = list(file.parents[level - 1 : level]) if level else [Path(entry).resolve() for entry in sys.path]
        for alias in node.names:
            parts = f"{package}.{alias.name}".split(".") if package else alias.name.split(".")
            if not level and parts[0] in _OUR_PACKAGES:
                continue
            stems = [root.joinpath(*parts[: end + 1]) for root in roots for end in range(len(parts))]
            candidates = [path for stem in stems for path in (stem.with_suffix(".py"), stem / "__init__.py")]
            yield from (path for path in candidates if not _is_installed(str(path)) and path.is_file())


def _file(module: Any) -> Path | None:
    name = vars(module).get("__file__") if isinstance(module, types.ModuleType) else None
    return Path(name) if isinstance(name, str) and name.endswith(".py") else None


def _is_users(module: Any) -> bool:
    """Whether a module is the user's own: a script, a notebook, or a file outside the installed packages."""
    if type(module) is not types.ModuleType or module.__name__.partition(".")[0] in _OUR_PACKAGES:
        return False
    file = _file(module)
    return module.__name__ == "__main__" or (file is not None and file.is_absolute() and not _is_installed(str(file)))


def _is_installed(file: str) -> bool:
    return file.startswith(_installation_folders())


@cache
def _installation_folders() -> tuple[str, ...]:
    folders = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return tuple(str(form) for folder in folders for form in (Path(folder), Path(folder).resolve()))
