"""The two kinds of file that training writes: JSON, and safetensors with a checked header. Neither can hold code."""

import json
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from agents.policy.network import checksum
from baselines.runs.store import digest, to_json
from ma_env.atomic import write_atomically

FORMAT = 1
MAX_BYTES = 2**28
_KEY = "ma-env"  # one key, since safetensors writes several in a random order


def write_json(path: Path, content: dict[str, Any]) -> None:
    write_atomically(path, to_json({"format": FORMAT} | content, indent=2) + "\n")


def read_json(path: Path) -> dict[str, Any]:
    _check_size(path)
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise damaged(path, f"it is not JSON ({error})") from None
    _check_format(path, content)
    return content


def write_tensors(path: Path, tensors: dict[str, np.ndarray], header: dict[str, Any]) -> None:
    content = {"format": FORMAT, "header": header, "checksum": digest([header, checksum(tensors)])}
    write_atomically(path, safetensors.numpy.save(tensors, {_KEY: to_json(content)}))


def read_tensors(path: Path) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """The arrays and the header that `write_tensors` was given."""
    _check_size(path)
    try:
        with safetensors.safe_open(path, "numpy") as file:
            content = json.loads((file.metadata() or {}).get(_KEY, "null"))
            tensors = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118 (it is no dict)
    except (safetensors.SafetensorError, ValueError, TypeError) as error:
        raise damaged(path, f"it is not a whole safetensors file ({error})") from None
    _check_format(path, content)
    if content.get("checksum") != digest([content.get("header"), checksum(tensors)]):
        raise damaged(path, "its contents do not match their checksum")
    return tensors, content["header"]


def damaged(path: Path, cause: str) -> ValueError:
    return ValueError(f"{path} is damaged: {cause}")


def _check_size(path: Path) -> None:
    if not path.is_file():
        raise FileNotFoundError(f"{path} is missing")
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} has {path.stat().st_size:,} bytes; the limit is {MAX_BYTES:,}")


def _check_format(path: Path, content: Any) -> None:
    version = content.get("format") if isinstance(content, dict) else None
    if type(version) is not int or version < 1:
        raise damaged(path, "it has no format version of ma-env's")
    if version > FORMAT:
        raise ValueError(f"{path} has format {version}, newer than this ma-env reads ({FORMAT}): upgrade ma-env")
