"""Record sionna_paths.npz: what Sionna RT computes for two small arrays in its simple street canyon.

It needs the sionna-rt package. Run it as `python record_sionna.py OUTPUT.npz`.
"""

import sys

import numpy as np
from sionna import rt

TX_BEARING_DEG, RX_BEARING_DEG = 25.0, 140.0


def record(synthetic):
    scene = rt.load_scene(rt.scene.simple_street_canyon)
    scene.frequency = 3.5e9
    # Uneven sizes and pitches, so that no swap of axes or ends goes unnoticed.
    antenna = {"pattern": "iso", "polarization": "V"}
    scene.tx_array = rt.PlanarArray(num_rows=2, num_cols=3, vertical_spacing=0.6, horizontal_spacing=0.45, **antenna)
    scene.rx_array = rt.PlanarArray(num_rows=2, num_cols=2, vertical_spacing=0.35, horizontal_spacing=0.7, **antenna)
    for index, position in enumerate([[-33, 4, 14], [40, -3, 9]]):
        scene.add(rt.Transmitter(f"tx{index}", position, orientation=[float(np.radians(TX_BEARING_DEG)), 0, 0]))
    # In the street, round a corner, and inside a building.
    for index, position in enumerate([[5, -5, 1.5], [22, 15, 1.5], [0, 25, 1.5]]):
        scene.add(rt.Receiver(f"rx{index}", position, orientation=[float(np.radians(RX_BEARING_DEG)), 0, 0]))
    paths = rt.PathSolver()(scene, max_depth=2, refraction=False, synthetic_array=synthetic, samples_per_src=100_000)

    fields = {name: np.asarray(getattr(paths, name)) for name in ("theta_t", "phi_t", "theta_r", "phi_r", "valid")}
    fields["interactions"] = np.asarray(paths.interactions)
    fields["a"] = np.array([np.asarray(part) for part in paths.a])
    # The baseband coefficients [rx, rx_ant, tx, tx_ant, path], which include each antenna's delay.
    fields["cir"] = paths.cir(normalize_delays=False, out_type="numpy")[0][..., 0]
    fields["tx_positions"] = np.asarray(scene.tx_array.normalized_positions).T  # (x, y, z) in wavelengths
    fields["rx_positions"] = np.asarray(scene.rx_array.normalized_positions).T
    return {f"{'synthetic' if synthetic else 'traced'}_{name}": value for name, value in fields.items()}


if __name__ == "__main__":
    bearings = {"tx_bearing_deg": TX_BEARING_DEG, "rx_bearing_deg": RX_BEARING_DEG}
    np.savez_compressed(sys.argv[1], **record(True), **record(False), **bearings, version=rt.__version__)
