""".mat files that hold instances of MATLAB's classes, or no channels at all."""

import io
import struct

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from ma_env import Channel, read_channels
from tests.support import shared_file

pytestmark = pytest.mark.filterwarnings("error")

FIELDS = {"theta_t": 1.0, "phi_t": 2.0, "theta_r": 1.5, "phi_r": 0.5, "los_gain": 1e-9, "scatter_gain": 1e-10}
CHANNEL = Channel(**{key: value if key == "los_gain" else [value] for key, value in FIELDS.items()})


def saved(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def element(kind, data):
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def instance(name, class_name):
    """As MATLAB stores one: class 17, three texts, and numbers that point into a hidden variable."""
    texts = b"".join(element(1, text.encode()) for text in (name, "MCOS", class_name))
    return element(14, element(6, struct.pack("=II", 17, 0)) + texts + saved(x=np.ones((6, 1), np.uint32))[128:])


def struct_with(key, matrix):
    """The struct `channels` with `matrix` in its last field."""
    whole, empty = saved(channels={**FIELDS, key: np.empty((0, 0))}), saved(x=np.empty((0, 0)))[128:]
    return whole[:128] + element(14, whole[136 : -len(empty)] + matrix)


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "links.mat").write_bytes(content)
        return read_channels(tmp_path / "links.mat")

    return read


def test_variables_that_are_not_needed_never_matter(read):
    broken = saved(settings={"a": 1.0})[128:]
    others = instance("title", "string") + instance("results", "table") + broken[:-16] + bytes(16)
    assert read(saved(**FIELDS) + others) == [CHANNEL]
    assert read(saved(channels=FIELDS) + others + instance("name", "string")) == [CHANNEL]
    assert read(struct_with("note", instance("", "string"))) == [CHANNEL]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (saved(**FIELDS) + instance("name", "string"), r"'name' is a MATLAB string.*name = cellstr\(name\)"),
        (saved(x=1.0) + instance("T", "table"), r"x \(1 × 1 double\), T \(table\).*table2struct\(T\)"),
        (struct_with("name", instance("", "string")), r"'channels.name' is a MATLAB string.*char\(channels\(k\).name"),
        (saved(H=np.ones((4, 2, 3)), s={"a": 1}), r"H \(4 × 2 × 3 double\), s \(1 × 1 struct\).*from_rays"),
    ],
    ids=["string", "table", "field", "unknown"],
)
def test_a_refusal_names_the_variable_and_the_way_on(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(("name", "line"), [("test_string_v7.mat", "cellstr"), ("test_tables_v7.mat", "table2struct")])
def test_files_that_matlab_wrote(read, name, line):
    content = shared_file(f"channels/matlab/{name}").read_bytes()
    with pytest.raises(ValueError, match=line):
        read(content)
    assert read(content + saved(**FIELDS)[128:]) == [CHANNEL]


@settings(max_examples=100)
@given(st.floats(0, 1), st.integers(0, 255))
def test_a_changed_byte_never_crashes_the_reader(tmp_path_factory, share, byte):
    content = bytearray(saved(channels={**FIELDS, "name": "north"}))
    content[128 + 4 * int(share * (len(content) - 132) / 4)] = byte  # types, classes and counts start at such bytes
    (path := tmp_path_factory.getbasetemp() / "changed.mat").write_bytes(content)
    try:
        assert len(read_channels(path)) == 1
    except (ValueError, UserWarning) as error:
        assert "changed.mat" in str(error)
