"""One stage of training with Stable-Baselines3: arrays go in, and arrays come out.

The model is built anew for every stage, from those arrays and the stage's own seed. So a run is the same whether it
goes straight through, resumes after a kill, or has its stages run on different workers.
"""

import math
from typing import Any, cast

import numpy as np
import torch
from stable_baselines3 import PPO, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise, VectorizedActionNoise

from agents.policy.network import Network
from agents.training.antenna_env import AntennaVecEnv
from agents.training.domains import Domain
from agents.training.recipe import Recipe

Tensors = dict[str, np.ndarray]

ROLLOUT_SLOTS = 10  # between two updates in tracking; the static task updates after each episode


def learn_stage(
    recipe: Recipe, domains: list[Domain], seed: int, stage: int, state: Tensors
) -> tuple[Tensors, Network]:
    """Go on from `state`, which is empty at stage 0. Returns the new state, and the actor."""
    stages = recipe.stages()
    # The learning rate stays for half the run, and then falls linearly.
    rate = recipe.options["learning_rate"] * min(2 * (1 - (stage + 0.5) / len(stages)), 1)
    stage_seed = int(np.random.SeedSequence([seed, stage]).generate_state(1)[0])
    threads = torch.get_num_threads()
    torch.set_num_threads(1)  # the order of a threaded sum changes its last digits
    try:
        env = AntennaVecEnv(domains, recipe.env_config, recipe.options["rows"])
        steps = stages[stage] * env.num_envs * recipe.task.batch_steps(recipe.env_config)
        model = _build(recipe, env, steps, rate, stage_seed)
        model.set_logger(Logger(None, []))
        if state:
            _restore(model, state)
        is_branched = recipe.algorithm == "ppo" and recipe.env_config.task == "tracking"
        model.learn(steps, _Branches(env) if is_branched else None)
    finally:
        torch.set_num_threads(threads)
    layers = [(_array(layer.weight), _array(layer.bias)) for layer in _actor_layers(model)]
    return _state(model), Network(layers, "clip" if recipe.algorithm == "ppo" else "tanh")


class _Branches(BaseCallback):
    """Judge each action against the route's other branches, which start each rollout from the same layout.

    What the channel does next swamps what an action changes, but it is the same in all branches, and so cancels. This
    is the vine estimator of Schulman et al. (2015).
    """

    def __init__(self, env: AntennaVecEnv) -> None:
        super().__init__()
        self._env = env

    def _on_rollout_start(self) -> None:
        self.model._last_obs = self._env.rejoin()

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        buffer = cast(PPO, self.model).rollout_buffer
        buffer.advantages = self._env.less_other_branches(buffer.advantages)


def _build(recipe: Recipe, env: AntennaVecEnv, steps: int, rate: float, seed: int) -> Any:
    options, horizon = recipe.options, getattr(recipe.env_config, "horizon", ROLLOUT_SLOTS)
    batch = env.num_envs * horizon
    minibatches = max(round(batch / options["batch_size"]), 1)
    shared = {
        "learning_rate": rate,
        "gamma": options["gamma"],
        "batch_size": _divisor_near(batch, batch // minibatches)
        if recipe.algorithm == "ppo"
        else options["batch_size"],
        "seed": seed,
        "device": "cpu",
    }
    network = {"net_arch": [options["width"]] * 2, "activation_fn": torch.nn.ReLU, "optimizer_kwargs": {"fused": True}}
    log_noise = math.log(options["noise"])
    if recipe.algorithm == "ppo":
        own = {"n_steps": horizon, "n_epochs": options["passes"], "gae_lambda": options["gae_lambda"]}
        return PPO("MlpPolicy", env, policy_kwargs=network | {"log_std_init": log_noise}, **shared, **own)

    # Steps are cheap, so the replay buffer holds one stage's alone, and no checkpoint has to keep it.
    shared |= {
        "buffer_size": steps,
        "learning_starts": 0,
        "train_freq": horizon,
        "gradient_steps": options["passes"] * minibatches,
        "n_steps": options["n_steps"],
        "tau": 0.02,
        "policy_kwargs": network,
    }
    model: Any
    if recipe.algorithm == "sac":
        model = SAC("MlpPolicy", env, ent_coef=options["ent_coef"], **shared)
        _start_at(model.actor.log_std, log_noise)
    else:
        noise = VectorizedActionNoise(
            NormalActionNoise(np.zeros(recipe.env_config.network_shape[1]), options["noise"]), env.num_envs
        )
        model = TD3("MlpPolicy", env, action_noise=noise, target_policy_noise=options["noise"] / 2, **shared)
    _start_at(_actor_layers(model)[-1], 0.0)
    if recipe.algorithm == "td3":
        model.actor_target.load_state_dict(model.actor.state_dict())
    return model


def _divisor_near(number: int, wish: int) -> int:
    """A minibatch that divides the batch: a small last one would get a whole step of the optimiser."""
    return min((size for size in range(2, 2 * wish + 1) if number % size == 0), key=lambda size: abs(size - wish))


def _start_at(layer: torch.nn.Linear, value: float) -> None:
    """Make a layer answer about `value` whatever it sees, as PPO's last layer does."""
    with torch.no_grad():
        layer.weight *= 0.01
        layer.bias.fill_(value)


def _actor_layers(model: Any) -> list[torch.nn.Linear]:
    if isinstance(model, PPO):
        modules = [*model.policy.mlp_extractor.policy_net, model.policy.action_net]
    else:
        modules = [*model.actor.latent_pi, model.actor.mu] if isinstance(model, SAC) else list(model.actor.mu)
    return [module for module in modules if isinstance(module, torch.nn.Linear)]


def _optimizers(model: Any) -> list[torch.optim.Optimizer]:
    return [model.policy.optimizer] if isinstance(model, PPO) else [model.actor.optimizer, model.critic.optimizer]


def _array(tensor: torch.Tensor) -> np.ndarray:
    return tensor.detach().numpy().copy()


def _state(model: Any) -> Tensors:
    state = {f"policy/{name}": _array(tensor) for name, tensor in model.policy.state_dict().items()}
    for index, optimizer in enumerate(_optimizers(model)):
        for parameter, moments in optimizer.state_dict()["state"].items():
            state |= {f"optimizer {index}/{parameter}/{name}": _array(tensor) for name, tensor in moments.items()}
    return state


def _restore(model: Any, state: Tensors) -> None:
    def part(prefix: str) -> dict[str, torch.Tensor]:
        return {name.removeprefix(prefix): torch.tensor(state[name]) for name in state if name.startswith(prefix)}

    model.policy.load_state_dict(part("policy/"))
    for index, optimizer in enumerate(_optimizers(model)):
        saved = optimizer.state_dict()
        for path, tensor in part(f"optimizer {index}/").items():
            parameter, name = path.split("/")
            saved["state"].setdefault(int(parameter), {})[name] = tensor
        optimizer.load_state_dict(saved)
