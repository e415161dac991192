"""Any number of episodes side by side: all the logic that the single and the vector environment share."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ma_env.checks import Array
from ma_env.envs.settings import Settings
from ma_env.envs.supply import Generators, draw_uniforms, open_supply
from ma_env.envs.threads import share_rows
from ma_env.kernel import records
from ma_env.kernel.describe import describe_rows
from ma_env.kernel.motion import all_finite, move_rows
from ma_env.kernel.observe import GAIN_SCALE, PROGRESS, STEPS, observe_rows
from ma_env.limits import check_memory
from ma_env.model.channel import Channel
from ma_env.model.geometry import SCATTER_ROUNDS, layouts_from_uniforms, planar_layouts
from ma_env.model.solver import Solver


class Episodes:
    """`count` episodes. Methods take the rows to work on, and write observations and rewards into given arrays.

    Attributes:
        positions: (count, N + M, 2) in wavelengths, transmitter first.
        solver: Holds each row's EE, rate and transmit power.
    """

    def __init__(self, settings: Settings, channels: Any, count: int, threads: int = 1) -> None:
        system, slices = settings.system, settings.observation_slices
        self.settings, self._threads = settings, threads
        self._supply = open_supply(system, channels)
        _check_size(settings, self._supply.size, count)
        self.solver = Solver(system, None, count, keep_precoders=settings.report_covariance)
        self.solver.make_room(*self._supply.size)

        self.positions = np.zeros((count, settings.antennas, 2))
        self._moved = np.zeros_like(self.positions)
        self._progress = np.zeros((count, PROGRESS))
        self._fixed = np.zeros((count, slices["link"].stop - 1 - slices["paths"].start), np.float32)
        self._tickets: list[Any] = [None] * count
        self._planar = np.vstack(planar_layouts(system))
        self._probes = slices.get("probes")

        movable = settings.movable_antennas
        self._action_shape = count, settings.action_size
        self._ends = movable.start, system.n_tx, movable.stop
        self._lengths = system.region, system.min_spacing, settings.max_move
        self._scales = system.region, settings.max_move, system.p_max, float(settings.horizon)
        self._switches = settings.observe_gradient, settings.reward == "improvement"

    @property
    def finished(self) -> np.ndarray:
        """(count,) which episodes have taken their last step."""
        return self._progress[:, STEPS] >= self.settings.horizon

    def channel(self, row: int) -> Channel:
        ticket = self._tickets[row]
        return ticket if isinstance(ticket, Channel) else self._supply.channel(ticket)

    def reset(
        self,
        rows: np.ndarray,
        generators: Generators,
        observations: np.ndarray,
        rewards: Array,
        channels: Sequence[Channel] | None = None,
        tx: Array | None = None,
        rx: Array | None = None,
    ) -> None:
        """Start `rows` anew. `generators`, and `channels`, `tx` and `rx` where given, have an entry for each."""
        if len(rows) == 0:
            return
        system = self.settings.system
        packed, tickets = (
            self._supply.draw(generators)
            if channels is None
            else ([records.pack(system, channel) for channel in channels], channels)
        )
        self.solver.assign(rows, packed)
        for row, ticket in zip(rows.tolist(), tickets, strict=True):
            self._tickets[row] = ticket

        self.positions[rows] = self._planar
        for end, antennas, given in (("tx", slice(system.n_tx), tx), ("rx", slice(system.n_tx, None), rx)):
            if given is not None:
                self.positions[rows, antennas] = given
            elif self.settings.start == "random" and self.settings.movable in ("both", end):
                uniforms = draw_uniforms(generators, (SCATTER_ROUNDS, *self._planar[antennas].shape))
                self.positions[rows, antennas] = layouts_from_uniforms(system, uniforms)
        self._moved[rows] = 0
        self._progress[rows, STEPS] = -1

        def begin(part: np.ndarray) -> None:
            solver = self.solver
            most_paths = solver.states.shape[1]
            describe_rows(part, solver.records, solver.starts, most_paths, *self._lengths[:2], self._fixed)
            solver.solve_in_place(self.positions, part)
            self._observe(part, observations, rewards)

        share_rows(begin, self.solver.in_order(rows), self._threads)

    def as_actions(self, value: Any, shape: tuple[int, ...]) -> Array:
        """Check that `value` is a finite array of `shape`, and return it as (count, action size) float64."""
        try:
            actions = np.asarray(value)
        except ValueError:
            raise ValueError(f"an action must be an array of shape {shape}, not a ragged one") from None
        if actions.dtype.kind not in "fiub":
            raise TypeError(f"an action must hold real numbers, not {actions.dtype} values")
        if actions.shape != shape:
            raise ValueError(
                f"an action must have shape {shape}, (dx, dy) of each movable antenna, not {actions.shape}"
            )
        actions = actions.astype(np.float64, order="C").reshape(self._action_shape)
        if not all_finite(actions):
            row = np.flatnonzero(~np.isfinite(actions).all(axis=1))[0]
            whose = f"environment {row}'s" if len(shape) == 2 else "this one"
            raise ValueError(f"an action must be finite, but {whose} holds NaN or infinity")
        return actions

    def step(self, rows: np.ndarray, actions: Array, observations: np.ndarray, rewards: Array) -> None:
        """Take a step in `rows`, which are in the solver's order, with `actions` from `as_actions`."""
        if self._threads == 1:
            self._step(rows, actions, observations, rewards)
        elif len(rows):
            share_rows(lambda part: self._step(part, actions, observations, rewards), rows, self._threads)

    def _step(self, rows: np.ndarray, actions: Array, observations: np.ndarray, rewards: Array) -> None:
        move_rows(rows, self.positions, actions, self._moved, self._ends, self._lengths)
        self.solver.solve_in_place(self.positions, rows)
        self._observe(rows, observations, rewards)

    def observe_again(self, rows: np.ndarray, observations: np.ndarray) -> None:
        """Write the last observation of `rows` once more."""
        if len(rows):
            self._progress[rows, STEPS] -= 1  # observing counts a step
            self._observe(rows, observations, np.empty(len(observations)))

    def _observe(self, rows: np.ndarray, observations: np.ndarray, rewards: Array) -> None:
        solver = self.solver
        observe_rows(
            rows,
            self.positions,
            self._moved,
            solver.gradients,
            solver.values,
            self._fixed,
            self._progress,
            observations,
            rewards,
            self._scales,
            self._switches,
        )
        if self._probes:
            gains = GAIN_SCALE * solver.gain_maps(self.settings.probe_grid, rows).reshape(
                len(rows), self._probes.stop - self._probes.start
            )
            observations[rows, self._probes] = gains / (1 + np.abs(gains))

    def outcome(self) -> dict[str, np.ndarray]:
        """Fresh arrays of every row's EE, rate, transmit power, positions and, if asked for, covariance."""
        ee, rate, power = self.solver.values.T.copy()
        n_tx = self.settings.system.n_tx
        tx, rx = self.positions[:, :n_tx].copy(), self.positions[:, n_tx:].copy()
        outcome = {"ee": ee, "rate": rate, "transmit_power": power, "tx": tx, "rx": rx}
        if self.settings.report_covariance:
            outcome["covariance"] = self.solver.covariances()
        return outcome


def _check_size(settings: Settings, channel_size: tuple[int, int, int], count: int) -> None:
    tx_paths, rx_paths, record = channel_size
    n_tx = settings.system.n_tx
    channel = 8 * (tx_paths + rx_paths) + 32 * record  # drawing a channel takes a few copies of it
    covariance = 48 * n_tx**2 * settings.report_covariance
    row = 12 * settings.observation_size + 80 * settings.antennas + channel + covariance
    check_memory(count * row, f"{count:,} environments of this size")
