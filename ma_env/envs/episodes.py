"""Any number of episodes side by side: all the logic that the single and the vector environment share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ma_env.checks import Array
from ma_env.envs.settings import Settings, TaskSettings
from ma_env.envs.supply import Generators, draw_uniforms, open_supply
from ma_env.envs.threads import share_rows
from ma_env.kernel import records
from ma_env.kernel.describe import describe_rows
from ma_env.kernel.motion import all_finite, move_rows
from ma_env.kernel.observe import GAIN_SCALE, HORIZON, MAX_MOVE, PROGRESS, STEPS, observe_rows
from ma_env.limits import check_memory
from ma_env.model.channel import Channel
from ma_env.model.geometry import SCATTER_ROUNDS, layouts_from_uniforms, planar_layouts
from ma_env.model.solver import FAST_TOLERANCE, Solver

_COLUMNS = {"ee": records.EE, "rate": records.RATE}


class Episodes(ABC):
    """`count` episodes of a task. Methods take the rows to work on, and write observations and rewards into arrays.

    Args:
        size: That of the largest channel, as `Supply.size` gives it.

    Attributes:
        positions: (count, N + M, 2) in wavelengths, transmitter first.
        solver: Holds each row's EE, rate and transmit power.
    """

    subject: ClassVar[str]  # what one episode is played on, as `reset`'s options name it
    tolerance: ClassVar[float] = FAST_TOLERANCE

    def __init__(self, settings: TaskSettings, size: tuple[int, int, int], count: int, threads: int) -> None:
        system, slices = settings.system, settings.observation_slices
        self.settings, self._threads = settings, threads
        _check_size(settings, size, count)
        self.solver = Solver(system, None, count, self.tolerance, keep_precoders=settings.report_covariance)
        self.solver.make_room(*size)

        self.positions = np.zeros((count, settings.antennas, 2))
        self._moved = np.zeros_like(self.positions)
        self._progress = np.zeros((count, PROGRESS))
        self._fixed = np.zeros((count, slices["link"].stop - 1 - slices["paths"].start), np.float32)
        self._planar = np.vstack(planar_layouts(system))
        self._probes = slices.get("probes")

        movable = settings.movable_antennas
        self._action_shape = count, settings.action_size
        self._ends = movable.start, system.n_tx, movable.stop
        self._lengths = system.region, system.min_spacing, settings.max_move
        self._scales = system.region, system.p_max
        self._choices = settings.observe_gradient, self.solver.objective_column, _COLUMNS.get(str(settings.reward), -1)

    @abstractmethod
    def prepare(self, subjects: list[Any]) -> list[Any]:
        """Channels or routes in the form that `reset` takes. Refuses what an episode cannot be played on."""

    @abstractmethod
    def reset(
        self,
        rows: np.ndarray,
        generators: Generators,
        observations: np.ndarray,
        rewards: Array,
        subjects: Sequence[Any] | None = None,
        **layouts: Array,
    ) -> None:
        """Start `rows` anew. `generators`, and `subjects`, "tx" and "rx" where given, have an entry for each."""

    @abstractmethod
    def step(self, rows: np.ndarray, actions: Array, observations: np.ndarray, rewards: Array) -> None:
        """Take a step in `rows` with `actions` from `as_actions`."""

    @abstractmethod
    def channel(self, row: int) -> Channel | None:
        """The channel that a row's last observation describes."""

    @abstractmethod
    def draw(self, viewer: Any, row: int, tx: Array, rx: Array, objective: Array) -> np.ndarray | None:
        """Have a `Viewer` draw a row's episode, given its positions and the objective's values so far."""

    @property
    def steps(self) -> Array:
        """(count,) the steps that each episode has taken."""
        return self._progress[:, STEPS]

    @property
    def finished(self) -> np.ndarray:
        """(count,) which episodes have taken their last step."""
        return self.steps >= self.horizons

    @property
    def horizons(self) -> Array:
        """(count,) the steps that each episode has in all."""
        return self._progress[:, HORIZON]

    def _place(self, rows: np.ndarray, horizon: Any, max_move: Any, layouts: dict[str, Array]) -> None:
        """Put the antennas of `rows` at their start: the planar arrays, unless `layouts` has "tx" or "rx"."""
        n_tx = self.settings.system.n_tx
        self.positions[rows] = self._planar
        for end, given in layouts.items():
            self.positions[rows, slice(n_tx) if end == "tx" else slice(n_tx, None)] = given
        self._moved[rows] = 0
        self._progress[rows, STEPS], self._progress[rows, HORIZON] = -1, horizon
        self._progress[rows, MAX_MOVE] = max_move

    def _describe(self, rows: np.ndarray) -> None:
        solver = self.solver
        most_paths = solver.states.shape[1]
        describe_rows(rows, solver.records, solver.starts, most_paths, *self._lengths[:2], self._fixed)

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

    def observe_again(self, rows: np.ndarray, observations: np.ndarray) -> None:
        """Write the last observation of `rows` once more."""
        if len(rows):
            self._progress[rows, STEPS] -= 1  # observing counts a step
            self._observe(rows, observations, np.empty(len(observations)))

    def _observe(self, rows: np.ndarray, observations: np.ndarray, rewards: Array) -> None:
        solver = self.solver
        state = self.positions, self._moved, solver.gradients, solver.values, self._fixed, self._progress
        observe_rows(rows, *state, observations, rewards, self._scales, self._choices)
        if self._probes:
            rows = rows[solver.ee[rows] > 0]  # an outage has nothing to probe
            gains = GAIN_SCALE * solver.gain_maps(self.settings.probe_grid, rows).reshape(
                len(rows), self._probes.stop - self._probes.start
            )
            observations[rows, self._probes] = gains / (1 + np.abs(gains))

    def outcome(self, rows: int | slice = slice(None)) -> dict[str, Any]:
        """The `info` of one row, or of all. Its arrays are fresh."""
        values, positions, n_tx = self.solver.values[rows].T.copy(), self.positions[rows], self.settings.system.n_tx
        outcome = {
            "ee": values[records.EE],
            "rate": values[records.RATE],
            "transmit_power": values[records.POWER],
            "tx": positions[..., :n_tx, :].copy(),
            "rx": positions[..., n_tx:, :].copy(),
        }
        if self.settings.report_covariance:
            outcome["covariance"] = self.solver.covariances()[rows]
        return outcome


class StaticEpisodes(Episodes):
    """Episodes on one channel each."""

    subject = "channel"
    settings: Settings

    def __init__(self, settings: Settings, channels: Any, count: int, threads: int = 1) -> None:
        self._supply = open_supply(settings.system, channels)
        super().__init__(settings, self._supply.size, count, threads)
        self._tickets: list[Any] = [None] * count

    def prepare(self, subjects: list[Any]) -> list[Channel]:
        for subject in subjects:
            records.check_channel(self.settings.system, subject)
        return subjects

    def channel(self, row: int) -> Channel:
        ticket = self._tickets[row]
        return ticket if isinstance(ticket, Channel) else self._supply.channel(ticket)

    def reset(
        self,
        rows: np.ndarray,
        generators: Generators,
        observations: np.ndarray,
        rewards: Array,
        subjects: Sequence[Channel] | None = None,
        **layouts: Array,
    ) -> None:
        settings, system = self.settings, self.settings.system
        packed, tickets = (
            self._supply.draw(generators)
            if subjects is None
            else ([records.pack(system, channel) for channel in subjects], subjects)
        )
        self.solver.assign(rows, packed)
        for row, ticket in zip(rows.tolist(), tickets, strict=True):
            self._tickets[row] = ticket

        for end, antennas in (("tx", system.n_tx), ("rx", system.n_rx)):
            if end not in layouts and settings.start == "random" and settings.movable in ("both", end):
                layouts[end] = layouts_from_uniforms(system, draw_uniforms(generators, (SCATTER_ROUNDS, antennas, 2)))
        self._place(rows, settings.horizon, settings.max_move, layouts)

        def begin(part: np.ndarray) -> None:
            self._describe(part)
            self.solver.solve_in_place(self.positions, part)
            self._observe(part, observations, rewards)

        share_rows(begin, self.solver.in_order(rows), self._threads)

    def step(self, rows: np.ndarray, actions: Array, observations: np.ndarray, rewards: Array) -> None:
        def advance(part: np.ndarray, ranked: np.ndarray) -> None:
            """Only the solver gains from its own order. Moving and observing are faster in that of the memory."""
            move_rows(part, self.positions, actions, self._moved, self._ends, self._lengths)
            self.solver.solve_in_place(self.positions, ranked)
            self._observe(part, observations, rewards)

        if self._threads == 1:
            advance(rows, self.solver.in_order(rows))
        else:
            share_rows(lambda part: advance(np.sort(part), part), self.solver.in_order(rows), self._threads)

    def draw(self, viewer: Any, row: int, tx: Array, rx: Array, objective: Array) -> np.ndarray | None:
        return viewer.draw(self.settings.system, self.channel(row), tx, rx, objective, self.settings.horizon)


def _check_size(settings: TaskSettings, channel_size: tuple[int, int, int], count: int) -> None:
    tx_paths, rx_paths, record = channel_size
    n_tx = settings.system.n_tx
    channel = 8 * (tx_paths + rx_paths) + 32 * record  # drawing a channel takes a few copies of it
    covariance = 48 * n_tx**2 * settings.report_covariance
    row = 12 * settings.observation_size + 80 * settings.antennas + channel + covariance
    check_memory(count * row, f"{count:,} environments of this size")
