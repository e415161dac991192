"""DeepMIMO folders and Sionna RT's Paths."""

import tracemalloc
from types import SimpleNamespace

import numpy as np
import pytest
import scipy.io

import ma_env
from ma_env import read_channels
from ma_env.model.channel import field_response
from tests.support import DATA, ROOT, shared_file

pytestmark = pytest.mark.filterwarnings("ignore:.*skipped")


def deepmimo_fields(receivers=6, paths=4):
    """Receiver r has r mod (paths + 1) paths. Its last is the line of sight if r is even."""
    rng = np.random.default_rng(0)
    spans = {"power": (-120, -80), "aod_az": (-180, 180), "aoa_az": (-180, 180), "aod_el": (0, 180), "aoa_el": (0, 180)}
    fields = {key: rng.uniform(*span, (receivers, paths)) for key, span in spans.items()}
    receiver, path = np.indices((receivers, paths))
    count = receiver % (paths + 1)
    fields["inter"] = np.where((path == count - 1) & (receiver % 2 == 0), 0, 121)
    return {key: np.where(path < count, value, np.nan).astype(np.float32) for key, value in fields.items()}


def write_deepmimo(folder, fields, label="t000_tx000_r001", suffix=".npz"):
    for key, value in fields.items():
        path = folder / f"{key}_{label}{suffix}"
        np.savez_compressed(path, **{key: value}) if suffix == ".npz" else scipy.io.savemat(path, {key: value})
    return folder


def names(channels):
    return [channel.name for channel in channels]


@pytest.mark.parametrize(("suffix", "order"), [(".npz", "C"), (".npz", "F"), (".mat", "C")])
def test_deepmimo_gives_what_the_same_paths_give_in_a_table(tmp_path, suffix, order):
    fields = deepmimo_fields()
    write_deepmimo(tmp_path, {key: np.asarray(value, order=order) for key, value in fields.items()}, suffix=suffix)
    lines = ["link,los,power_db,aod_deg,aoa_deg,zod_deg,zoa_deg"]
    for at in zip(*np.nonzero(np.isfinite(fields["power"])), strict=True):
        values = [float(fields[key][at]) for key in ("power", "aod_az", "aoa_az", "aod_el", "aoa_el")]
        lines.append(",".join(map(str, [at[0], fields["inter"][at] == 0, *values])))
    (tmp_path / "same.csv").write_text("\n".join(lines))
    with pytest.warns(UserWarning, match="skipped 2 of 6 receivers"):
        channels = read_channels(tmp_path, rx_bearing_deg=30)
    assert channels == read_channels(tmp_path / "same.csv", rx_bearing_deg=30)
    assert names(channels) == ["1", "2", "3", "4"]


def test_deepmimo_lines_of_sight_point_from_one_end_to_the_other():
    folder = shared_file("channels/deepmimo/canyon")
    with pytest.warns(UserWarning, match="skipped 1 of 6 receivers"):
        channels = read_channels(folder)
    assert [(c.theta_t.size, c.los_gain > 0) for c in channels] == [(2, 1), (6, 1), (6, 1), (2, 0), (3, 0)]
    tx, rx = (np.load(folder / f"{key}_t000_tx000_r001.npz")[key] for key in ("tx_pos", "rx_pos"))
    for channel, line in zip(channels[:3], rx - tx, strict=False):
        distance = np.linalg.norm(line)
        np.testing.assert_allclose(channel.tx_directions[0], line[1:] / distance, atol=1e-5)
        np.testing.assert_allclose(channel.rx_directions[0], -line[1:] / distance, atol=1e-5)
        assert channel.los_gain / (299_792_458 / 3.5e9 / (4 * np.pi * distance)) ** 2 == pytest.approx(1, rel=1e-3)


def test_choosing_receivers(tmp_path):
    write_deepmimo(tmp_path, deepmimo_fields(30))
    by_name = {channel.name: channel for channel in read_channels(tmp_path)}
    for source, options, expected in [
        (f"{tmp_path}:receivers=7", {}, [7]),
        (f"{tmp_path}:receivers=21,1-3,10-18/4", {}, [1, 2, 3, 14, 18, 21]),
        (tmp_path, {"receivers": range(4, 30, 7)}, [4, 11, 18]),
        (tmp_path, {"receivers": np.array([29, 3, 3]), "links": 1}, [3]),
        (f"{tmp_path}:links=5", {}, [1, 2, 3, 4, 6]),
    ]:
        channels = read_channels(source, **options)
        assert [(c.name, c) for c in channels] == [(str(index), by_name[str(index)]) for index in expected]
    for receivers, message in [
        (30, "no receiver 30"),
        ("0-99999999999999", "no receiver"),
        (-1, "at least 0"),
        ("9-3", "must look like"),
        ([], "empty"),
        ([0, 5], "none of the 2 receivers has a path"),
    ]:
        with pytest.raises(ValueError, match=message):
            read_channels(tmp_path, receivers=receivers)


def test_a_few_of_many_receivers_take_little_memory(tmp_path):
    small = deepmimo_fields(26, 25)
    fields = {key: np.tile(value, (4000, 1)) for key, value in small.items()}
    write_deepmimo(tmp_path, fields)
    tracemalloc.start()
    try:
        first, last = read_channels(tmp_path, links=3), read_channels(tmp_path, receivers="103975-103977")
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert (last, names(last)) == (first, ["103975", "103976", "103977"])
    assert peak < sum(value.nbytes for value in fields.values()) / 5


def test_several_transmitters(tmp_path):
    for label in ("t000_tx000_r001", "t000_tx001_r001", "t000_tx000_r000"):
        write_deepmimo(tmp_path, deepmimo_fields(2), label)
    assert names(read_channels(tmp_path)) == ["t000_tx000_r001_1", "t000_tx001_r001_1"]
    assert names(read_channels(f"{tmp_path}:tx=1")) == ["t000_tx001_r001_1"]
    assert names(read_channels(tmp_path, rx_set=0)) == ["t000_tx000_r000_1"]
    with pytest.raises(ValueError, match="tx must be one of 0, 1, not 2"):
        read_channels(tmp_path, tx=2)


def test_faults_of_a_deepmimo_folder_are_named(tmp_path):
    with pytest.raises(ValueError, match="not a DeepMIMO 4 scenario"):
        read_channels(tmp_path)
    fields = deepmimo_fields()
    fields["aoa_el"][3, 1] = np.nan
    with pytest.raises(ValueError, match=r"aoa_el_t000_tx000_r001\.npz, receiver 3, path 1: nan"):
        read_channels(write_deepmimo(tmp_path, fields))
    with pytest.raises(ValueError, match=r"aoa_el.*shape \(5, 4\) differs"):
        read_channels(write_deepmimo(tmp_path, {"aoa_el": fields["aoa_el"][:5]}))
    with pytest.raises(ValueError, match=r"aoa_el.*holds object"):
        read_channels(write_deepmimo(tmp_path, {"aoa_el": fields["aoa_el"].astype(object)}))
    (file := tmp_path / "aoa_el_t000_tx000_r001.npz").write_bytes(b"PK")
    with pytest.raises(ValueError, match=r"aoa_el.*damaged"):
        read_channels(tmp_path)
    file.unlink()
    with pytest.raises(FileNotFoundError, match=r"aoa_el.*missing"):
        read_channels(tmp_path)


def recorded(kind):
    """What Sionna RT 2.2 computed in tests/data/record_sionna.py, under the names of its `Paths`."""
    with np.load(DATA / "sionna_paths.npz") as file:
        paths = SimpleNamespace(**{key.removeprefix(f"{kind}_"): file[key] for key in file})
    paths.bearings = {key: float(getattr(paths, key)) for key in ("tx_bearing_deg", "rx_bearing_deg")}
    return paths


def sionna_links(kind):
    """Each link as ours, with Sionna's coefficients [rx_ant, tx_ant, path] in the same order of paths."""
    paths = recorded(kind)
    for channel in read_channels(paths, **paths.bearings):
        tx, rx = int(channel.name[2]), int(channel.name[-1])
        coefficients = paths.cir[rx, :, tx]
        coefficients = coefficients[..., coefficients[0, 0] != 0]
        if channel.los_gain:  # in free space, so the strongest
            order = np.argsort(abs(coefficients[0, 0]) != abs(coefficients[0, 0]).max(), kind="stable")
            coefficients = coefficients[..., order]
        yield paths, channel, coefficients


def test_field_responses_reproduce_the_phase_differences_of_sionnas_arrays():
    count = 0
    for paths, channel, coefficients in sionna_links("synthetic"):
        g = field_response(channel.tx_directions, paths.tx_positions[:, 1:])
        f = field_response(channel.rx_directions, paths.rx_positions[:, 1:])
        ours = np.einsum("lm,ln->mnl", f, g)
        np.testing.assert_allclose(ours / ours[0, 0], coefficients / coefficients[0, 0], atol=1e-4)
        gains = channel.scatter_gain + channel.los_gain * (np.arange(len(g)) == 0)
        np.testing.assert_allclose(gains, abs(coefficients[0, 0]) ** 2, rtol=1e-4)
        count += len(g)
    assert count == paths.valid.sum() > 10


def test_field_responses_reproduce_the_lines_of_sight_that_sionna_traces_antenna_by_antenna():
    """Here the phases come from the lengths of the rays alone, so no convention of angles enters Sionna's side."""
    paths = recorded("traced")
    direct = [channel for channel in read_channels(paths, **paths.bearings) if channel.los_gain]
    assert names(direct) == ["tx0_rx0", "tx1_rx0", "tx1_rx1"]
    for channel in direct:
        tx, rx = int(channel.name[2]), int(channel.name[-1])
        is_direct = ~paths.interactions.any(axis=0)[rx, :, tx] & paths.valid[rx, :, tx]
        coefficients = (paths.cir[rx, :, tx] * is_direct).sum(axis=-1)
        g = field_response(channel.tx_directions, paths.tx_positions[:, 1:])[0]
        f = field_response(channel.rx_directions, paths.rx_positions[:, 1:])[0]
        # The wavefronts are curved, by about 0.01 rad across these arrays.
        np.testing.assert_allclose(np.outer(f / f[0], g / g[0]), coefficients / coefficients[0, 0], atol=0.02)


def test_the_sign_of_the_receive_phases_does_not_change_the_ee():
    """The paper has H = Fᴴ Σ G where Sionna has Fᵀ Σ G, which is the receive array mirrored through its centre."""
    channel = read_channels(recorded("synthetic"))[0]
    tx, rx = np.random.default_rng(0).uniform(-1, 1, (2, 4, 2))
    ee, mirrored = (ma_env.evaluate(ma_env.System(), channel, tx, sign * rx).ee for sign in (1, -1))
    assert mirrored == pytest.approx(ee, rel=1e-9)


def test_sionna_links_without_a_path_are_skipped_with_a_count():
    paths = recorded("synthetic")
    assert paths.valid.any(axis=-1).T.tolist() == [[True, False, False], [True, True, False]]
    with pytest.warns(UserWarning, match="skipped 3 of 6 links"):
        assert names(ma_env.load_channels(paths)) == ["tx0_rx0", "tx1_rx0", "tx1_rx1"]
    paths.valid = np.zeros_like(paths.valid)
    with pytest.raises(ValueError, match="no path"):
        read_channels(paths)


def test_the_shipped_street_canyon_is_physical():
    channels = read_channels(ROOT / "examples" / "street_canyon.csv")
    direct = [channel for channel in channels if channel.los_gain]
    assert len(channels) == 50 and 20 < len(direct) < 45
    for channel in direct:
        distance = (10 - 1.5) / -np.cos(channel.theta_t[0])  # from the heights of the mast and the pedestrians
        assert channel.los_gain / (299_792_458 / 3.5e9 / (4 * np.pi * distance)) ** 2 == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize("suffix", [".npy", ".npz.npy"])
def test_deepmimo_saved_as_plain_arrays(tmp_path, suffix):
    for key, value in deepmimo_fields().items():
        np.save(tmp_path / f"{key}_t000_tx000_r001{suffix}", value)
    (packed := tmp_path / "packed").mkdir()
    assert read_channels(tmp_path) == read_channels(write_deepmimo(packed, deepmimo_fields()))


def test_deepmimo_from_aodt_points_from_each_end_to_the_bounce(tmp_path):
    """Its converter takes both directions along the ray, with elevations above the horizon."""
    tx, bounce, rx = np.array([[0, 0, 20], [30, 40, 5], [80, -10, 1.5]])
    fields = {"power": [-90, -120], "inter": [1, np.nan]}  # and a tap without a ray
    for end, (x, y, z) in {"aod": bounce - tx, "aoa": rx - bounce}.items():
        fields[f"{end}_az"] = [np.degrees(np.arctan2(y, x)), np.nan]
        fields[f"{end}_el"] = [np.degrees(np.arctan2(z, np.hypot(x, y))), np.nan]
    write_deepmimo(tmp_path, {key: np.array([value]) for key, value in fields.items()})
    (tmp_path / "params.json").write_text('{"rt_params": {"raytracer_name": "Aerial Omniverse Digital Twin"}}')
    (channel,) = read_channels(tmp_path)
    for found, line in ((channel.tx_directions, bounce - tx), (channel.rx_directions, bounce - rx)):
        np.testing.assert_allclose(found, [line[1:] / np.linalg.norm(line)])


@pytest.mark.parametrize("kind", ["synthetic", "traced"])
def test_sionnas_gain_is_the_mean_over_polarised_ports(kind):
    paths = recorded(kind)
    plain = read_channels(paths)
    crossed = np.array([[0, 1], [1, 0]]).reshape(1, 1, 2, 1, 2, 1)  # the first ports of the two ends are orthogonal
    paths.a = np.kron(crossed, paths.a)
    for name in ("theta_t", "phi_t", "theta_r", "phi_r", "valid", "interactions") if kind == "traced" else ():
        setattr(paths, name, np.tile(getattr(paths, name), (2, 1, 2, 1)))
    for channel, half in zip(plain, read_channels(paths), strict=True):
        np.testing.assert_allclose(
            [half.los_gain, *half.scatter_gain], np.append(channel.los_gain, channel.scatter_gain) / 2
        )


def test_sionnas_cross_polarised_sample():
    with np.load(path := shared_file("channels/sionna/cross_polarised.npz")) as file:
        (channel,) = read_channels(SimpleNamespace(**file, a=(file["a_real"], file["a_imag"])))
    assert 10 * np.log10(channel.los_gain) == pytest.approx(-83.1, abs=0.05)
    with pytest.raises(ValueError, match=r"a_real \(1 × 4 × 1 × 4 × 5 float32\).*from_rays.*Sionna"):
        read_channels(path)
