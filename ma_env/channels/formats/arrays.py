"""NumPy .npz and MATLAB .mat files that hold the fields of `Channel`. docs/channels.md gives the layouts."""

import json
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ma_env.channels.formats import disk, matfile
from ma_env.channels.formats.names import array_text
from ma_env.model.channel import ANGLES, Channel

FORMAT_VERSION = 1
FIELDS = (*ANGLES, "los_gain", "scatter_gain")
_OPTIONAL = ("name", "coupled")
_DESCRIPTION = ("name_json", "format_version")
_VARIABLES = (*FIELDS, *_OPTIONAL, "tx_paths", "rx_paths", *_DESCRIPTION)
_CONVERSIONS = {  # MATLAB's lines for the classes that its files keep in an undocumented form
    "string": "{0} = cellstr({0});",
    "categorical": "{0} = cellstr({0});",
    "table": "{0} = table2struct({0}); (for a row for each path: writetable({0}, 'links.csv');)",
    "timetable": "{0} = table2struct(timetable2table({0}));",
}

Fields = dict[str, Any]


def read_npz(path: Path, links: int | None = None) -> list[Channel]:
    """Read the first `links` channels of an .npz file."""
    with disk.reading(path, "an .npz file"), zipfile.ZipFile(path) as archive:
        members = {member.filename.removesuffix(".npy"): member for member in archive.infolist()}
        listed = [] if members.keys() >= set(FIELDS) else [(key, *_describe(archive, members[key])) for key in members]
    if not members.keys() >= set(FIELDS):
        raise _unknown(path, listed)
    disk.check_size(path, sum(member.file_size for key, member in members.items() if key in _VARIABLES), "unpacks to")
    try:
        with disk.reading(path, "an .npz file"), np.load(path, allow_pickle=False) as archive:
            variables = {key: archive[key] for key in archive.files if key in _VARIABLES}
    except ValueError as error:
        if "allow_pickle" not in str(error):
            raise
        raise ValueError(
            f"{path}: it holds pickled Python objects, which could run code and are never loaded; "
            "save plain arrays of numbers and text, or use ma_env.write_channels"
        ) from None
    return _channels(path, variables, [], links)


def _describe(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[tuple[int, ...], str]:
    with suppress(ValueError), archive.open(member) as data:
        shape, _, dtype = disk.npy_header(data)
        return shape, str(dtype)
    return (), "no array"


def _unknown(path: Path, listed: Sequence[Sequence[Any]]) -> ValueError:
    """The refusal of a file without channels, from its variables' names, shapes and kinds."""
    names = [name for name, *_ in listed]
    advice = ["Rays in another layout go through ma_env.Channel.from_rays"]
    if {"theta_t", "phi_t"} <= set(names) and "scatter_gain" not in names:
        advice.append("so do Sionna's arrays, whose phi_t and phi_r are azimuths, which those of a channel are not")
    if re.search(r"_t\d+_tx\d+_r\d+|^params$|^BS\d+_", path.stem):
        advice.append("for a DeepMIMO scenario, name its folder, and leave its files' names as they were")
    classes = {kind: name for name, shape, kind, *_ in reversed(listed) if kind in _CONVERSIONS}
    advice += [_conversion(name, kind) for kind, name in classes.items()]
    missing = ", ".join(field for field in FIELDS if field not in names)
    return ValueError(
        f"{path}: missing {missing}; a channel needs {', '.join(FIELDS)}, but {disk.holdings(listed)}. "
        + "; ".join(advice)
    )


def _conversion(name: str, kind: str) -> str:
    line = _CONVERSIONS.get(kind, "{0} = double({0});").format(name)
    return f"{name!r} is a MATLAB {kind}, which only MATLAB can read; there, run {line} and save again"


def read_mat(path: Path, links: int | None = None) -> list[Channel]:
    """Read the first `links` channels of a .mat file. A saved workspace may hold much else, which never matters."""
    listed = matfile.list_variables(path)
    holders, faults = {}, []
    for variable in listed:
        if variable.kind in ("struct", "cell") and variable.name not in _VARIABLES:
            try:
                if structs := _structs(matfile.load(path, [variable])[variable.name]):
                    holders[variable.name] = structs
            except ValueError as fault:
                faults.append(fault)
    names = [variable.name for variable in listed]
    places = [*holders, *(["theta_t"] if "theta_t" in names else [])]
    if len(places) > 1:
        raise ValueError(f"{path}: the variables {', '.join(places)} each hold channels; save only one of them")
    if not holders and not set(names) >= set(FIELDS):
        raise faults[0] if faults else _unknown(path, listed)

    needed = [variable for variable in listed if variable.name in (_DESCRIPTION if holders else _VARIABLES)]
    for variable in needed:
        if variable.shape is None:
            raise ValueError(f"{path}: {_conversion(variable.name, variable.kind)}")
    variables = matfile.load(path, needed)
    holder, structs = next(iter(holders.items()), ("", []))
    _refuse_objects(path, holder, structs or [variables])
    if "name" in variables and variables["name"].dtype.kind == "U" and variables["name"].size > 1:
        variables["name"] = np.strings.rstrip(variables["name"], " ")  # a matrix of characters is padded

    return _channels(path, variables, structs, links)


def _refuse_objects(path: Path, holder: str, structs: list[Fields]) -> None:
    """Refuse an instance of a class, such as string, in a struct's field or in a cell that is needed."""
    from scipy.io.matlab import MatlabOpaque

    for key, value in (item for fields in structs for item in fields.items() if item[0] in _VARIABLES):
        for each in value.ravel() if isinstance(value, np.ndarray) and value.dtype.kind == "O" else [value]:
            if isinstance(each, MatlabOpaque):
                texts = [part for part in each.ravel()[0].tolist() if isinstance(part, str | bytes)]
                kind = texts[-1].decode() if isinstance(texts[-1], bytes) else texts[-1]
                convert = "char" if key == "name" else "table2array" if kind == "table" else "double"
                line = f"{key} = cellfun(@{convert}, {key}, 'UniformOutput', false);"
                if holder:
                    line = f"for k = 1:numel({holder}), {holder}(k).{key} = {convert}({holder}(k).{key}); end"
                name = f"{holder}.{key}".lstrip(".")
                raise ValueError(f"{path}: {name!r} is a MATLAB {kind}, which only MATLAB can read; there, run {line}")


def _structs(value: Any) -> list[Fields]:
    """The elements of a struct array, or of a cell array of structs, that have fields of a channel."""
    if not isinstance(value, np.ndarray):
        return []
    if value.dtype.kind == "O":
        return [struct for cell in value.ravel(order="F") for struct in _structs(cell)]
    keys = value.dtype.names or ()
    if not set(keys) & set(ANGLES):
        return []
    return [{key: element[key] for key in keys} for element in value.ravel(order="F")]


def _channels(path: Path, variables: Fields, structs: list[Fields], links: int | None) -> list[Channel]:
    try:
        version = _whole_numbers("format_version", variables.get("format_version", FORMAT_VERSION)).max()
        if version > FORMAT_VERSION:
            raise ValueError(f"its format version {version} is newer than {FORMAT_VERSION}; upgrade ma-env to read it")
        exact_names = json.loads(_names(variables["name_json"])[0]) if "name_json" in variables else []
        each = (fields for group in structs or [variables] for fields in _separate(group))
        channels = []
        for index, fields in enumerate(islice(each, links)):
            name = fields.get("name", str(index))
            if index < len(exact_names) and array_text(exact_names[index]) == name:  # else it was edited since
                name = exact_names[index]
            try:
                channels.append(_channel(fields, name))
            except (TypeError, ValueError) as error:
                raise ValueError(f"channel {name!r}: {error}") from None
    except (TypeError, ValueError, LookupError) as error:
        raise ValueError(f"{path}: {error}") from None
    if "format_version" not in variables and any(np.abs(c.theta_t).max() > 2 * np.pi for c in channels):
        warnings.warn(f"{path}: theta_t goes past 2π, which looks like degrees; it is read as radians", stacklevel=2)
    return channels


def _separate(variables: Fields) -> Iterable[Fields]:
    """Each channel's fields, from variables that hold one channel or many. `los_gain` tells how many."""
    if missing := [field for field in FIELDS if field not in variables]:
        raise ValueError(f"missing {', '.join(missing)}; a channel needs {', '.join(FIELDS)}")
    variables = {key: _dense(value) for key, value in variables.items() if key in _VARIABLES}
    count = variables["los_gain"].size
    if count == 0:
        raise ValueError("los_gain is empty; give one for each channel, 0 where there is no line of sight")
    columns: dict[str, Any] = {key: variables[key].ravel() for key in ("los_gain", "coupled") if key in variables}
    if "name" in variables:
        columns["name"] = _names(variables["name"])
    for key, column in columns.items():
        if len(column) != count:
            raise ValueError(f"{key} has {len(column)} entries, but los_gain has {count}")
    if "tx_paths" in variables:
        columns.update(_cut_joined(variables, count))
    else:
        columns.update({key: _unstack(key, variables[key], count) for key in (*ANGLES, "scatter_gain")})
    return (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))


def _unstack(key: str, array: np.ndarray, count: int) -> Iterable[Any]:
    if array.dtype.kind == "O" and array.size == count:
        return array.ravel()  # a MATLAB cell array
    if count == 1:
        return [array]
    if array.size == count:
        return array.ravel()
    if array.shape[:1] != (count,):
        raise ValueError(
            f"{key} has shape {array.shape}, but needs one row for each of the {count} entries of los_gain"
        )
    return array


def _cut_joined(variables: Fields, count: int) -> Iterator[tuple[str, list[np.ndarray]]]:
    """Cut up fields that hold all channels end to end."""
    tx, rx, coupled = (_whole_numbers(key, variables.get(key, [])) for key in ("tx_paths", "rx_paths", "coupled"))
    if not tx.size == rx.size == coupled.size == count:
        raise ValueError(f"tx_paths, rx_paths and coupled each need {count} entries, as los_gain has")
    sizes = {"theta_t": tx, "phi_t": tx, "theta_r": rx, "phi_r": rx, "scatter_gain": np.where(coupled, tx * rx, tx)}
    for key, size in sizes.items():
        if variables[key].size != size.sum():
            raise ValueError(f"{key} has {variables[key].size} entries, but tx_paths and rx_paths need {size.sum()}")
        yield key, np.split(variables[key].ravel(), np.cumsum(size)[:-1])


def _channel(fields: Fields, name: str) -> Channel:
    theta_t, phi_t, theta_r, phi_r, los_gain, scatter_gain = (_vector(_dense(fields[field])) for field in FIELDS)
    matrix = (theta_r.size, theta_t.size)
    if theta_t.ndim > 1:
        raise ValueError(f"theta_t has shape {theta_t.shape}; for many channels, los_gain needs an entry for each")
    # MATLAB does not tell a vector from a matrix with one row or column.
    is_matrix = fields.get("coupled", 1 in matrix and matrix != (1, 1))
    if is_matrix and scatter_gain.shape == (math.prod(matrix),):
        scatter_gain = scatter_gain.reshape(matrix)
    return Channel(theta_t, phi_t, theta_r, phi_r, los_gain.item(), scatter_gain, name)


def _dense(value: Any) -> np.ndarray:
    if not hasattr(value, "toarray"):
        return np.asarray(value)
    if 8 * math.prod(value.shape) > disk.MAX_FILE_BYTES:
        raise ValueError(f"a sparse matrix of shape {value.shape} is too large; give its diagonal as a vector")
    return value.toarray()


def _vector(array: np.ndarray) -> np.ndarray:
    return np.atleast_1d(array.squeeze())


def _whole_numbers(key: str, value: Any) -> np.ndarray:
    array = np.ravel(value)
    if array.dtype.kind not in "biuf" or not np.all((array >= 0) & (array < 2**31) & (array == np.floor(array))):
        raise ValueError(f"{key} must hold whole numbers")
    return array.astype(np.int64)


def _names(array: np.ndarray) -> list[str]:
    if array.dtype.kind == "O":
        return [name for cell in array.ravel() for name in _names(np.asarray(cell))]
    if array.dtype.kind in "US":
        return [name.decode() if isinstance(name, bytes) else name for name in array.ravel().tolist()] or [""]
    if array.dtype.kind in "iuf":
        return [str(number).removesuffix(".0") for number in array.ravel().tolist()] or [""]
    raise ValueError("name must be text; in MATLAB, turn strings into characters with cellstr or char")


def write_npz(path: Path, channels: list[Channel]) -> None:
    """Write each field as one vector, with all channels end to end."""
    variables: Fields = {field: np.concatenate([np.ravel(getattr(c, field)) for c in channels]) for field in FIELDS}
    variables["tx_paths"] = [channel.theta_t.size for channel in channels]
    variables["rx_paths"] = [channel.theta_r.size for channel in channels]
    variables["coupled"] = [channel.scatter_gain.ndim == 2 for channel in channels]
    variables["name"] = [array_text(channel.name) for channel in channels]
    with path.open("wb") as file:
        np.savez(file, **variables, **_description(channels))


def write_mat(path: Path, channels: list[Channel]) -> None:
    """Write the struct array `channels`."""
    from scipy.io import savemat

    structs = np.empty(len(channels), dtype=[(key, object) for key in (*FIELDS, *_OPTIONAL)])
    for index, channel in enumerate(channels):
        values = (getattr(channel, field) for field in FIELDS)
        structs[index] = (*values, array_text(channel.name), channel.scatter_gain.ndim == 2)
    with path.open("wb") as file:
        savemat(file, {"channels": structs, **_description(channels)}, do_compression=True)  # adds a checksum


def _description(channels: list[Channel]) -> Fields:
    names = [channel.name for channel in channels]
    exact = {} if all(array_text(name) == name for name in names) else {"name_json": json.dumps(names)}
    return {"format_version": FORMAT_VERSION, **exact}
