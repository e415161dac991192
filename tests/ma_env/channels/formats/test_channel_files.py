""".mat and .npz files, and `write_channels`."""

import csv
import dataclasses
import warnings

import numpy as np
import openpyxl
import pytest
import scipy.io
import scipy.sparse
from hypothesis import given
from hypothesis import strategies as st

import ma_env
from ma_env import Channel, read_channels, write_channels
from ma_env.channels.formats import sheets
from tests.support import DATA

pytestmark = pytest.mark.filterwarnings("error")

FIELDS = ("theta_t", "phi_t", "theta_r", "phi_r", "los_gain", "scatter_gain")
EXACT, TABLES = (".npz", ".mat"), (".csv", ".tsv", ".xlsx")
AWKWARD_NAMES = [
    *("=1+1", "'=1+1", "'", "-5", "@a", "#1", "# 1", "% x", " padded ", "two\nlines", 'a,"b";c\td', "007", "1e3"),
    *("link", "TRUE", "北京", "🙂", "e\u0301", "é", "a\u00a0b", "../up", "$x^2$", "[bold]", "#N/A"),
]


def make(tx_paths=3, rx_paths=3, coupled=False, seed=0, name=""):
    rng = np.random.default_rng(seed)
    angles = [rng.uniform(0, np.pi, paths) for paths in (tx_paths, tx_paths, rx_paths, rx_paths)]
    return Channel(*angles, 1e-9, 1e-10 * rng.random((rx_paths, tx_paths) if coupled else tx_paths), name)


def fields(channel):
    return {field: getattr(channel, field) for field in FIELDS}


def save(path, variables, **options):
    scipy.io.savemat(path, variables, **options) if path.suffix == ".mat" else np.savez(path, **variables)
    return path


def cells(values):
    array = np.empty(len(values), dtype=object)
    for index, value in enumerate(values):
        array[index] = value
    return array


def ee(channel):
    tx, rx = np.random.default_rng(1).uniform(-1, 1, (2, 4, 2))
    return ma_env.evaluate(ma_env.System(), channel, tx, rx).ee


MIXED = [make(), make(1, 1), make(1, 1, True), make(3, 3, True), make(4, 2, True), make(1, 3, True), make(3, 1, True)]


@pytest.mark.parametrize("suffix", EXACT)
@pytest.mark.parametrize("shape", [(-1,), (1, -1), (-1, 1)])
def test_one_channel_in_flat_row_or_column_vectors(tmp_path, suffix, shape):
    variables = {key: np.reshape(value, shape) for key, value in fields(make()).items()}
    (channel,) = read_channels(save(tmp_path / f"one{suffix}", {**variables, "unrelated": np.eye(2)}))
    assert (channel, channel.name) == (make(), "0")


@pytest.mark.parametrize("suffix", EXACT)
@pytest.mark.parametrize("size", [(3, 3, False), (1, 1, False), (3, 3, True), (4, 2, True), (1, 3, True), (3, 1, True)])
@pytest.mark.parametrize("count", [1, 3])
def test_stacked_channels(tmp_path, suffix, size, count):
    channels = [make(*size, seed=seed) for seed in range(count)]
    variables = {field: np.array([getattr(channel, field) for channel in channels]) for field in FIELDS}
    names = ["a", "longer", "c"][:count]
    path = save(tmp_path / f"many{suffix}", {**variables, "name": names})
    assert read_channels(path) == channels
    assert [channel.name for channel in read_channels(path, links=2)] == names[:2]


@pytest.mark.parametrize("layout", ["cell for each field", "cell of structs", "struct of cells"])
def test_matlab_cells_hold_channels_of_any_sizes(tmp_path, layout):
    channels = [make(2, 2), make(4, 2, True)]
    by_field = {field: cells([getattr(channel, field) for channel in channels]) for field in FIELDS}
    variables = {
        "cell for each field": by_field,
        "cell of structs": {"links": cells([fields(channel) for channel in channels]), "settings": {"seed": 1}},
        "struct of cells": {"links": by_field},
    }[layout]
    assert read_channels(save(tmp_path / "cells.mat", variables, do_compression=True)) == channels


def test_a_sparse_matrix_of_powers(tmp_path):
    channel = make(4, 2, True)
    variables = {**fields(channel), "scatter_gain": scipy.sparse.csc_array(channel.scatter_gain)}
    assert read_channels(save(tmp_path / "sparse.mat", variables)) == [channel]


def test_a_struct_array_that_octave_saved():
    # From Octave 7: links(1) = struct('name', 'Süd', 'theta_t', [1 2], 'phi_t', [0.5; 1.5], ...); save -v7
    first, second = read_channels(DATA / "octave_struct.mat")
    assert (first.name, second.name) == ("Süd", "北")
    assert first == Channel([1, 2], [0.5, 1.5], [1.1, 2.1], [0.6, 1.6], 1e-9, [0, 2e-10])
    gains = np.array([[1, 2, 3], [4, 5, 6]]) * 1e-10
    assert second == Channel([1, 2, 3], [0.5, 1.5, 2.5], [1.1, 2.1], [0.6, 1.6], 0, gains)


@pytest.mark.parametrize("suffix", EXACT)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"phi_r": None}, "missing phi_r"),
        ({"phi_r": [1.0, 2.0]}, "theta_r and phi_r differ in length"),
        ({"theta_t": [1.0, np.nan, 2.0]}, "theta_t must be finite"),
        ({"scatter_gain": [-90.0, -95.0, -99.0]}, "not dB"),
        ({"scatter_gain": [1j, 1, 1]}, "real numbers"),
        ({"theta_t": np.ones((2, 3))}, "los_gain needs an entry for each"),
        ({"los_gain": [1e-9, 1e-9]}, "one row for each of the 2 entries"),
        ({"los_gain": []}, "los_gain is empty"),
        ({"name": ["a", "b"]}, "name has 2 entries"),
        ({"format_version": 2}, "format version 2 is newer"),
    ],
)
def test_a_wrong_field_is_named(tmp_path, suffix, change, message):
    variables = {key: value for key, value in {**fields(make()), **change}.items() if value is not None}
    with pytest.raises(ValueError, match=f"wrong{suffix}.*{message}"):
        read_channels(save(tmp_path / f"wrong{suffix}", variables))


def test_angles_that_look_like_degrees_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="looks like degrees"):
        read_channels(save(tmp_path / "degrees.mat", {**fields(make()), "theta_t": [80, 90, 100]}))


def test_two_sets_of_channels_in_one_mat_file_are_ambiguous(tmp_path):
    with pytest.raises(ValueError, match="old, new each hold channels"):
        read_channels(save(tmp_path / "two.mat", {"old": fields(make()), "new": fields(make(seed=1))}))


def test_v73_is_refused_with_how_to_save(tmp_path):
    header = b"MATLAB 7.3 MAT-file, Platform: GLNXA64, HDF5 schema 1.00 .".ljust(124) + b"\x00\x02IM"
    (tmp_path / "new.mat").write_bytes(header.ljust(512, b"\0") + b"\x89HDF\r\n\x1a\n")
    with pytest.raises(ValueError, match=r"v7\.3.*'-v7'"):
        read_channels(tmp_path / "new.mat")


def test_nothing_is_unpickled(tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "unpickled").touch, ()

    with pytest.raises(ValueError, match="pickled"):
        read_channels(save(tmp_path / "objects.npz", {**fields(make()), "name": cells([Marker()])}))
    assert not (tmp_path / "unpickled").exists()


@pytest.mark.parametrize("suffix", EXACT)
@pytest.mark.parametrize("kept", [3, 100, 300, -20])
def test_a_file_cut_short_is_refused(tmp_path, suffix, kept):
    path = tmp_path / f"cut{suffix}"
    write_channels(path, MIXED)
    path.write_bytes(path.read_bytes()[:kept])
    with pytest.raises(ValueError, match=f"cut{suffix}: the file is damaged"):
        read_channels(path)


@pytest.mark.parametrize("suffix", EXACT)
def test_any_channels_come_back_exactly(tmp_path, suffix):
    for index, channels in enumerate([MIXED, *([channel] for channel in MIXED)]):
        write_channels(path := tmp_path / f"{index}{suffix.upper()}", channels)
        assert [(c, c.name) for c in read_channels(path)] == [(c, "") for c in channels]


def read_names(path):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*look alike")  # some of these names do, on purpose
        return [channel.name for channel in read_channels(path)]


@pytest.mark.parametrize("suffix", EXACT + TABLES)
def test_awkward_names_survive(tmp_path, suffix):
    write_channels(path := tmp_path / f"names{suffix}", [make(name=name) for name in AWKWARD_NAMES])
    assert read_names(path) == AWKWARD_NAMES


@pytest.mark.parametrize("suffix", [*EXACT, ".csv", ".tsv"])
@given(st.lists(st.text(min_size=1) | st.text("'\"=#, \t\r\n\0a", min_size=1), min_size=1, max_size=4, unique=True))
def test_any_names_survive(tmp_path_factory, suffix, names):
    path = tmp_path_factory.getbasetemp() / f"any{suffix}"
    write_channels(path, [make(name=name) for name in names], overwrite=True)
    assert read_names(path) == names


def test_no_written_name_is_a_formula(tmp_path):
    channels = [make(name=name) for name in AWKWARD_NAMES]
    write_channels(tmp_path / "names.csv", channels)
    with open(tmp_path / "names.csv", encoding="utf-8-sig", newline="") as file:
        assert not any(row["link"].lstrip().startswith(tuple("=+-@")) for row in csv.DictReader(file))
    write_channels(tmp_path / "names.xlsx", channels)
    assert {cell.data_type for cell in openpyxl.load_workbook(tmp_path / "names.xlsx").active["A"]} == {"s"}


@pytest.mark.parametrize("suffix", TABLES)
def test_ee_survives_a_table(tmp_path, suffix):
    channels = [
        *(ma_env.load_channels(source, 1)[0] for source in ("paper", "paper:k_factor=0", "paper:paths=1", "cdl-d")),
        make(),  # scatters on the line of sight's own path
        dataclasses.replace(make(), scatter_gain=np.diag([1e-10, 0, 3e-10])),
        dataclasses.replace(make(), theta_t=[-1, 4, 9], theta_r=[0, np.pi, -np.pi / 2]),
    ]
    write_channels(path := tmp_path / f"links{suffix}", [dataclasses.replace(c, name="") for c in channels])
    restored = read_channels(path)
    assert [channel.name for channel in restored] == list("0123456")
    np.testing.assert_allclose([ee(c) for c in restored], [ee(c) for c in channels], rtol=1e-7)


@pytest.mark.parametrize(
    ("channel", "suffix", "cause"),
    [
        (make(3, 3, True), ".csv", "full matrix"),
        (make(4, 2, True), ".csv", "4 transmit but 2 receive paths"),
        (dataclasses.replace(make(), los_gain=2.0), ".tsv", "gain lies outside"),
        (make(name="first"), ".csv", "same name"),
        (make(name="bell\a"), ".xlsx", "Excel does not keep"),
    ],
)
def test_a_table_refuses_by_cause_what_it_cannot_hold(tmp_path, channel, suffix, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*write \.npz or \.mat"):
        write_channels(tmp_path / f"links{suffix}", [make(name="first"), channel])
    assert not list(tmp_path.iterdir())


def test_nothing_is_overwritten_unasked(tmp_path):
    write_channels(path := tmp_path / "new folder" / "links.npz", make())
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write_channels(path, make(seed=1))
    assert read_channels(path) == [make()]
    write_channels(path, make(seed=1), overwrite=True)
    assert read_channels(path) == [make(seed=1)]


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    write_channels(path := tmp_path / "links.csv", make())
    before = path.read_bytes()

    def fill_the_disk(scratch, *_):
        scratch.write_text("link,lo")
        raise OSError("No space left on device")

    monkeypatch.setattr(sheets, "write_text", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        write_channels(path, make(seed=1), overwrite=True)
    assert (list(tmp_path.iterdir()), path.read_bytes()) == ([path], before)


def test_wrong_arguments_of_write_channels(tmp_path):
    with pytest.raises(ValueError, match=r"suffix.*'\.npz'"):
        write_channels(tmp_path / "links.json", make())
    with pytest.raises(ValueError, match="empty"):
        write_channels(tmp_path / "links.npz", [])
    with pytest.raises(TypeError, match="path first"):
        write_channels([make()], tmp_path / "links.npz")
