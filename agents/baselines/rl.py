"""Stable-Baselines3's PPO, A2C and DQN behind `act` and `update`. They need the extra `sb3`.

SB3's `learn` wants to own the loop, so each round goes into the model's own buffer, and its own `train` is called
when that is due. With `gamma=0` a round is an episode of one step. Otherwise it leads on to the round of the next
update, and so enters the buffer one update late.
"""

import inspect
import math
import random
import warnings
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, ClassVar

import cloudpickle
import numpy as np
from gymnasium import Space, spaces

from agents._support import checks
from agents._support.torch_state import plain_torch, seeded_torch
from agents.base import Agent, refuse_wide_sparse
from agents.choosing import Mask, best_arm
from agents.rounds.layout import Layout, own_spaces
from agents.rounds.spaces import contexts_space

_SET_HERE = {"policy", "env", "seed", "_init_setup_model"}
_ONLY_IN_SB3S_LOOP = {"tensorboard_log", "verbose", "stats_window_size", "sde_sample_freq"}


class SB3Agent(Agent):
    """`policy` is "arm-scoring" or one of SB3's, such as "MlpPolicy". Other arguments go to SB3's constructor."""

    __tags__ = Agent.__tags__.but(learns_from_logs=False, any_number_of_arms=False)
    _algorithm: ClassVar[str]
    _scoring_policy: ClassVar[str]
    _defaults: ClassVar[dict[str, Any]]

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        policy: str | None = None,
        horizon: int | None = None,
        shown_space: Space | None = None,
        seed: int | None = None,
        **hyperparameters: Any,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        refuse_wide_sparse(type(self), self.layout)
        from agents import sb3  # its ImportError names the extra, so it goes first

        import stable_baselines3  # isort: skip

        layout, algorithm = self.layout, getattr(stable_baselines3, self._algorithm)
        accepted = inspect.signature(algorithm).parameters
        for name, value in hyperparameters.items():
            checks.choice(f"{self._algorithm} argument", name, sorted(set(accepted) - _SET_HERE))
            if name in _ONLY_IN_SB3S_LOOP and value != accepted[name].default:
                warnings.warn(f"{name} has no effect here: it belongs to Stable-Baselines3's own loop", stacklevel=2)
            if type(accepted[name].default) is int and isinstance(value, float):
                hyperparameters[name] = checks.count(name, value, least=-1)
        self.horizon = checks.count("horizon", checks.known("horizon", horizon))
        policy = policy or ("MlpPolicy" if layout.is_box or layout.is_single else "arm-scoring")
        checks.choice("policy", policy, ["arm-scoring", *algorithm.policy_aliases])
        policy_class = getattr(sb3, self._scoring_policy) if policy == "arm-scoring" else policy
        settings = {"gamma": 0.0, "device": "cpu"} | self._defaults | hyperparameters
        if layout.is_sparse:
            shown_space = spaces.Box(
                -np.inf, np.inf, self._observed(np.zeros((layout.n_arms, layout.n_features))).shape
            )
        with self._own_randomness():
            self.model = algorithm(policy_class, None, _init_setup_model=False, **settings)
            # With the space as it is shown, a saved model loads on the environment.
            self.model.observation_space = contexts_space(shown_space or observation_space)
            self.model.action_space, self.model.n_envs = action_space, 1
            self.model._setup_model()  # noqa: SLF001
        self.model.set_logger(stable_baselines3.common.logger.Logger(None, []))
        self._waiting: tuple[np.ndarray, Any, float] | None = None

    @classmethod
    def check_spaces(cls, observation_space: Space, action_space: Space) -> None:
        """Refuse what the constructor would, without importing torch."""
        if (layout := Layout.of(observation_space, action_space)).has_several_agents:
            observation_space, action_space = own_spaces(observation_space, layout)
        refuse_wide_sparse(cls, cls._layout_for(observation_space, action_space))

    def learn(self, arms: np.ndarray, action: Any, reward: float) -> None:
        observation = self._as_observation(arms)
        if not self.model.gamma:
            self._take_step(observation, action, reward, None)
            return
        if self._waiting is not None:
            self._take_step(*self._waiting, observation)
        self._waiting = observation, action, reward

    @abstractmethod
    def _take_step(self, observation: np.ndarray, action: Any, reward: float, following: np.ndarray | None) -> None:
        """`following` is None where the step ends an episode."""

    def _as_observation(self, arms: np.ndarray) -> np.ndarray:
        return self._observed(arms).reshape(self.model.observation_space.shape).astype(np.float32)

    def _observed(self, arms: np.ndarray) -> np.ndarray:
        return arms[0, : math.prod(self.layout.theta_shape[:-1])] if self.layout.is_single else arms

    @property
    def theta_(self) -> np.ndarray:
        raise AttributeError(f"{self._algorithm} learns a network, and has no estimate of theta")

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"model": cloudpickle.dumps(self.model)}  # its schedules may be lambdas

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, model=cloudpickle.loads(state["model"]))

    def _tensor(self, array: Any) -> Any:
        import torch

        return torch.as_tensor(np.asarray(array, dtype=np.float32)[None], device=self.model.device)

    def _progress_remaining(self) -> float:
        return max(1 - self.n_updates / self.horizon, 0.0)

    def _train(self, **arguments: Any) -> None:
        self.model.num_timesteps = self.n_updates
        self.model._current_progress_remaining = self._progress_remaining()  # noqa: SLF001
        with self._own_randomness():
            self.model.train(**arguments)

    @contextmanager
    def _own_randomness(self) -> Iterator[None]:
        """SB3 draws from the global generators. They are seeded from this agent's, and then put back."""
        seed = int(self.rng.integers(2**32))
        with seeded_torch(seed), plain_torch(True):
            python_state, numpy_state = random.getstate(), np.random.get_state()
            random.seed(seed)
            np.random.seed(seed)
            try:
                yield
            finally:
                random.setstate(python_state)
                np.random.set_state(numpy_state)


class _OnPolicy(SB3Agent):
    __tags__ = SB3Agent.__tags__.but(
        plays_box=True, refuses_masks="its gradient assumes the unmasked policy; use sb3-contrib's MaskablePPO"
    )
    _scoring_policy = "ArmScoringPolicy"

    def _take_step(self, observation: np.ndarray, action: Any, reward: float, following: np.ndarray | None) -> None:
        import torch

        policy, buffer, ended = self.model.policy, self.model.rollout_buffer, np.array([float(following is None)])
        if buffer.full:  # its training was interrupted
            buffer.reset()
        with torch.no_grad():
            value, log_probability, _ = policy.evaluate_actions(self._tensor(observation), self._tensor(action))
            buffer.add(observation[None], np.array([action]), np.array([reward]), ended, value, log_probability)
            if not buffer.full:
                return
            later = torch.zeros(1) if following is None else policy.predict_values(self._tensor(following))
        buffer.compute_returns_and_advantage(later, ended)
        self._train()
        buffer.reset()

    def _distribution(self, arms: np.ndarray) -> Any:
        import torch

        with torch.no_grad():
            return self.model.policy.get_distribution(self._tensor(self._as_observation(arms))).distribution

    def _probabilities(self, arms: np.ndarray, mask: Mask) -> np.ndarray:
        probabilities = self._distribution(arms).probs[0].cpu().numpy().astype(float)
        return probabilities / probabilities.sum()

    def _choose(self, arms: np.ndarray, rng: np.random.Generator, mask: Mask) -> Any:
        if self.layout.is_box:
            normal = self._distribution(arms)
            return rng.normal(normal.mean[0].cpu(), normal.stddev[0].cpu()).clip(-1, 1).astype(np.float32)
        return int(rng.choice(len(arms), p=self._probabilities(arms, None)))

    def _exploit(self, arms: np.ndarray, rng: np.random.Generator) -> Any:
        if self.layout.is_box:
            return self._distribution(arms).mean[0].cpu().numpy().clip(-1, 1)
        return best_arm(self._probabilities(arms, None), rng)


class PPO(_OnPolicy):
    """Stable-Baselines3's PPO, learning online.

    Source: arXiv 1707.06347.

    Args:
        policy: "arm-scoring", or the name of one of Stable-Baselines3's policies. Further arguments go to its
            constructor.
        horizon, shown_space: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"learning_rate": [0.002, 0.005, 0.012]}
    _algorithm = "PPO"
    _defaults: ClassVar = {"n_steps": 128, "batch_size": 64, "n_epochs": 4, "learning_rate": 3e-3}


class A2C(_OnPolicy):
    """Stable-Baselines3's A2C, learning online.

    Source: arXiv 1602.01783.

    Args:
        policy: "arm-scoring", or the name of one of Stable-Baselines3's policies. Further arguments go to its
            constructor.
        horizon, shown_space: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"learning_rate": [0.0004, 0.001, 0.0025, 0.006]}
    _algorithm = "A2C"
    _defaults: ClassVar = {"n_steps": 16, "learning_rate": 1e-3}


class DQN(SB3Agent):
    """Stable-Baselines3's DQN, learning online.

    Source: arXiv 1312.5602.

    Args:
        policy: "arm-scoring", or the name of one of Stable-Baselines3's policies. Further arguments go to its
            constructor.
        horizon, shown_space: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"learning_rate": [0.001, 0.005, 0.015, 0.04]}
    _algorithm = "DQN"
    _scoring_policy = "ArmScoringQPolicy"
    _defaults: ClassVar = {
        "buffer_size": 5000,
        "learning_starts": 32,
        "learning_rate": 1e-3,
        "exploration_final_eps": 0.01,
    }

    def uniform_probability(self) -> float:
        warming_up = self.n_updates < self.model.learning_starts
        return 1.0 if warming_up else float(self.model.exploration_schedule(self._progress_remaining()))

    def _take_step(self, observation: np.ndarray, action: int, reward: float, following: np.ndarray | None) -> None:
        model, every, ended = self.model, self.model.train_freq.frequency, np.array([float(following is None)])
        following = observation if following is None else following
        model.replay_buffer.add(observation[None], following[None], np.array([action]), np.array([reward]), ended, [{}])
        if model.gamma:
            model._on_step()  # keeps the target network up to date  # noqa: SLF001
        if self.n_updates > model.learning_starts and self.n_updates % every == 0:
            self._train(
                gradient_steps=every if model.gradient_steps < 0 else model.gradient_steps, batch_size=model.batch_size
            )

    def _estimated_values(self, arms: np.ndarray) -> np.ndarray:
        return self.model.q_net(self._tensor(self._as_observation(arms)))[0].detach().cpu().numpy()
