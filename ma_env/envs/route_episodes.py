"""Episodes of the tracking task: each step pays for its move, and meets the route's next channel."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from ma_env.checks import Array
from ma_env.envs.episodes import Episodes
from ma_env.envs.path_weights import weigh_rows
from ma_env.envs.route_supply import PackedRoute, RoutePool, RouteSupply
from ma_env.envs.settings import TrackingSettings
from ma_env.envs.supply import Generators
from ma_env.envs.threads import share_rows
from ma_env.kernel import records
from ma_env.kernel.describe import RESOLUTION
from ma_env.kernel.drift import MEANS, drift_rows
from ma_env.kernel.motion import move_rows
from ma_env.kernel.observe import MAX_MOVE, SNR_SCALE
from ma_env.model.channel import Channel
from ma_env.model.route import Account, Route, account, check_route, motors_for
from ma_env.model.solver import Solver

PRICE_SCALE = 5.0
MOVE_SCALE = 4.0  # per wavelength
STEPS_SCALE = 1 / 20
SNR_CHANGE_SCALE = 1 / 3  # per dB


class Ledger:
    """The account of `count` routes so far.

    Attributes:
        slot: (4, count) the last slot's `Account`.
        ee: (count,) the bits so far over the joules so far, and 0 at the start.
    """

    def __init__(self, count: int) -> None:
        self.slot, self._totals, self.ee = np.zeros((4, count)), np.zeros((2, count)), np.zeros(count)

    def clear(self, rows: np.ndarray) -> None:
        self.slot[:, rows] = self._totals[:, rows] = self.ee[rows] = 0

    def enter(self, rows: np.ndarray, step: Array, slot: Account) -> Array:
        """Add slot t = `step` of `rows`. Returns the reward t η_t − (t − 1) η_{t−1}."""
        self.slot[:, rows] = slot
        bits, joules = self._totals[:, rows] = self._totals[:, rows] + slot[:2]
        before, self.ee[rows] = self.ee[rows], bits / joules
        return step * (bits / joules) - (step - 1) * before


class TrackingEpisodes(Episodes):
    """Episodes on one route each. Every slot is solved from a cold start, since its paths may come in any order."""

    subject = "route"
    settings: TrackingSettings

    def __init__(self, settings: TrackingSettings, routes: Any, count: int, threads: int = 1) -> None:
        self._supply = RouteSupply(settings.system, routes, count)
        self.motors = motors_for(self._supply.listed, settings.motors)
        super().__init__(dataclasses.replace(settings, motors=self.motors), self._supply.size, count, threads)
        self.pool = RoutePool(count)
        self._slot_s, self._outages, self._ledger = np.ones(count), np.zeros(count, bool), Ledger(count)
        if settings.reward == "relative":
            self._planar_solver = Solver(settings.system, None, count, self.tolerance, keep_precoders=False)
            self._planar_positions, self._planar_ledger = np.tile(self._planar, (count, 1, 1)), Ledger(count)

        self._means = np.zeros((count, MEANS))
        self._drift = np.zeros((count, 6 * settings.observed_paths + 3), np.float32)
        self._snr_db = np.zeros((2, count))  # this slot's and the last one's; NaN without a channel
        self._weights = settings.observation_slices.get("weights")
        self._first_block = settings.observation_slices["change"].start - 6 * settings.observed_paths

    def prepare(self, subjects: list[Any]) -> list[PackedRoute]:
        for subject in subjects:
            check_route(subject)
        motors_for(subjects, self.motors)
        return self._supply.pack(subjects)

    def route(self, row: int) -> Route:
        return self.pool.routes[row].route

    def channel(self, row: int) -> Channel | None:
        return self.route(row).channels[int(self.steps[row])]

    def reset(
        self,
        rows: np.ndarray,
        generators: Generators,
        observations: np.ndarray,
        rewards: Array,
        subjects: Sequence[PackedRoute] | None = None,
        **layouts: Array,
    ) -> None:
        routes = self._supply.draw(generators) if subjects is None else subjects
        self.pool.put(rows.tolist(), routes)
        self._slot_s[rows] = [route.slot_s for route in routes]
        max_move = [min(self.settings.max_move, self.motors.reach(route.slot_s)) for route in routes]
        self._place(rows, [len(route.lengths) - 1 for route in routes], max_move, layouts)
        self._ledger.clear(rows)
        if self.settings.reward == "relative":
            self._planar_ledger.clear(rows)
        self._means[rows], self._snr_db[:, rows] = 0, np.nan

        def begin(part: np.ndarray) -> None:
            self._meet_channels(part)
            self._observe(part, observations, rewards)

        self._assign(rows)
        share_rows(begin, self.solver.in_order(rows), self._threads)

    def _next_places(self, rows: np.ndarray) -> np.ndarray:
        """Where the slot that `rows` meet next lies in the pool."""
        return self.pool.first[rows] + self.steps[rows].astype(np.intp) + 1

    def _assign(self, rows: np.ndarray) -> None:
        places = self._next_places(rows)
        packed, self._outages[rows] = self.pool.take(places), self.pool.outages[places]
        self.solver.assign(rows, packed)
        if self.settings.reward == "relative":
            self._planar_solver.assign(rows, packed)

    def step(self, rows: np.ndarray, actions: Array, observations: np.ndarray, rewards: Array) -> None:
        reach = self._progress[:, MAX_MOVE, None] / self.settings.max_move
        actions = np.clip(actions, -1, 1) * reach
        self._assign(rows)
        share_rows(lambda p: self._step(p, actions, observations, rewards), self.solver.in_order(rows), self._threads)

    def _step(self, rows: np.ndarray, actions: Array, observations: np.ndarray, rewards: Array) -> None:
        move_rows(rows, self.positions, actions, self._moved, self._ends, self._lengths)
        self._meet_channels(rows)
        moves = self._moved[rows]
        reward = self._pay(rows, self._ledger, self.solver, moves)
        if self.settings.reward == "relative":
            self._solve(self._planar_solver, self._planar_positions, rows)
            reward -= self._pay(rows, self._planar_ledger, self._planar_solver, np.zeros_like(moves))
        self._observe(rows, observations, rewards)
        rewards[rows] = reward

    def _solve(self, solver: Solver, positions: Array, rows: np.ndarray) -> np.ndarray:
        """Returns the rows in an outage."""
        solver.solve_in_place(positions, rows)
        outages = rows[self._outages[rows]]
        solver.values[outages] = solver.gradients[outages] = 0
        return outages

    def _meet_channels(self, rows: np.ndarray) -> None:
        self._describe(rows)
        outages = self._solve(self.solver, self.positions, rows)
        snr = self._fixed[rows, -4].astype(float)  # the link block's first entry
        self._snr_db[:, rows] = snr / (1 - np.abs(snr)) / SNR_SCALE, self._snr_db[0, rows]
        self._snr_db[0, outages], self._fixed[outages, :-2] = np.nan, 0  # the last two describe the system
        places = np.where(np.isnan(self._snr_db[:, rows]).any(axis=0), 0, self._next_places(rows))
        drift_rows(rows, self.pool.records, self.pool.starts, places, self._fixed, self._means, self._drift)

    def _pay(self, rows: np.ndarray, ledger: Ledger, solver: Solver, moves: Array) -> Array:
        rate, power = solver.values[rows, records.RATE], solver.values[rows, records.POWER]
        slot = account(self.settings.system, self.motors, self._slot_s[rows], moves, rate, power)
        return ledger.enter(rows, self.steps[rows] + 1, slot)

    def _observe(self, rows: np.ndarray, observations: np.ndarray, rewards: Array) -> None:
        if self._probes:
            observations[rows[self._outages[rows]], self._probes] = 0
        super()._observe(rows, observations, rewards)
        system, values, (snr_db, last_snr_db) = self.settings.system, self.solver.values[rows], self._snr_db[:, rows]
        if self._weights:
            solver, sums = self.solver, np.zeros((len(rows), 2, self.settings.observed_paths))
            weigh_rows(
                rows, solver.records, solver.starts, solver.states, self._fixed, 2 * RESOLUTION / system.region, sums
            )
            logs = np.log1p(sums.reshape(len(rows), -1))
            observations[rows, self._weights] = logs / (1 + logs)
        pause = self.motors.seconds_per_wavelength / self._slot_s[rows]
        link_watts = system.fixed_power + system.amplifier_factor * values[:, records.POWER]
        entries = np.array(
            [
                SNR_CHANGE_SCALE * np.where(np.isnan(snr_db + last_snr_db), 0, snr_db - last_snr_db),
                PRICE_SCALE * pause * self.motors.watts / link_watts,
                pause,
                MOVE_SCALE * self._progress[rows, MAX_MOVE],
                self._ledger.ee[rows],
                values[:, records.EE],
                STEPS_SCALE * (self.horizons[rows] - self.steps[rows]),
            ]
        )
        observations[rows, self._first_block : -8] = self._drift[rows]
        observations[rows, -8:-1] = (entries / (1 + np.abs(entries))).T
        observations[rows, -1] = self._outages[rows]

    def outcome(self, rows: int | slice = slice(None)) -> dict[str, Any]:
        outcome = super().outcome(rows)
        if "covariance" in outcome:
            outcome["covariance"][self._outages[rows]] = 0
        slot = zip(Account._fields, self._ledger.slot[:, rows].copy(), strict=True)
        return outcome | dict(slot) | {"route_ee": self._ledger.ee[rows].copy()}

    def draw(self, viewer: Any, row: int, tx: Array, rx: Array, objective: Array) -> np.ndarray | None:
        return viewer.draw_route(self.settings.system, self.route(row), self.motors, tx, rx)
