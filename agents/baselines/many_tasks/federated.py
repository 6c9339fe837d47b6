"""Clients that have one theta, and pay for each message to or from a server."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.baselines.many_tasks.base import SharingAgent, log_det, moments_of_play, ridge_estimate, upper_bounds


class _Shared(NamedTuple):
    """Some of the rounds that the server has. It is never changed, so many clients can hold the same."""

    moments: np.ndarray
    n_rounds: int
    log_det: float


class _Clients(SharingAgent):
    """Each plays LinUCB on what it has from the server and its own unsent rounds, n in all, with the radius

    exploration (noise_std sqrt(d ln(1 + n / (d ridge)) + 2 ln(1 / delta)) + sqrt(ridge)).
    """

    def _set_up(self, exploration: float, ridge: float, delta: float, noise_std: float) -> None:
        self.exploration = checks.number("exploration", exploration)
        self.ridge = checks.number("ridge", ridge, positive=True)
        self.delta = checks.number("delta", delta, positive=True, below=1)
        self.noise_std = checks.number("noise_std", noise_std)
        self.messages = 0
        n_agents, width = self.layout.n_tasks, self.layout.n_features
        self._server = self._shared(np.zeros((width, width + 1)), 0)
        self._known = [self._server] * n_agents
        self._unsent = np.zeros((n_agents, width, width + 1))
        self._n_unsent = np.zeros(n_agents, int)

    @abstractmethod
    def _communicate(self, agent: int, news: float) -> None:
        """After its round. `news` is the log of det V over det V without its unsent rounds."""

    def _estimate_of(self, agent: int) -> np.ndarray:
        return ridge_estimate(self._moments_of(agent), self.ridge)

    def _scores_of(self, agent: int, rows: np.ndarray) -> np.ndarray:
        width, count = rows.shape[1], self._known[agent].n_rounds + self._n_unsent[agent]
        information = width * math.log1p(count / (width * self.ridge)) - 2 * math.log(self.delta)
        radius = self.exploration * (self.noise_std * math.sqrt(information) + math.sqrt(self.ridge))
        return upper_bounds(self._moments_of(agent), self.ridge, rows, radius)

    def _learn_play(self, agent: int, row: np.ndarray, reward: float) -> None:
        self._unsent[agent] += moments_of_play(row, reward)
        self._n_unsent[agent] += 1
        self._communicate(agent, log_det(self._moments_of(agent), self.ridge) - self._known[agent].log_det)

    def _moments_of(self, agent: int) -> np.ndarray:
        return self._known[agent].moments + self._unsent[agent]

    def _shared(self, moments: np.ndarray, count: int) -> _Shared:
        return _Shared(moments, count, log_det(moments, self.ridge))


class DisLinUCB(_Clients):
    """Wang, Hu, Chen and Wang (2020): LinUCB clients that all upload and then all download when one has enough news.

    That is when its m unsent rounds give m ln(det V / det V without them) >= `threshold`.

    Source: arXiv 1904.06309, as Li and Wang's code has it.

    Args:
        threshold: By default T / (N d ln T), for T plays by N clients.
        exploration: Multiplies the confidence width.
        ridge: The ridge penalty.
        delta: The confidence bound's probability of failing.
        noise_std, horizon: What `agents.make` tells it of the environment.

    Attributes:
        messages: The uploads and downloads so far.
    """

    grid: ClassVar = {"exploration": [0, 0.1, 0.3, 1], "threshold": [0.1, 1, 10, 100, 10_000]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        threshold: float | None = None,
        exploration: float = 1.0,
        ridge: float = 0.1,
        delta: float = 0.1,
        noise_std: float = 0.5,
        horizon: int | None = None,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._set_up(exploration, ridge, delta, noise_std)
        if threshold is None:
            n_plays = checks.count("horizon", checks.known("horizon", horizon)) * (self.layout.n_agents or 1)
            threshold = n_plays / (self.layout.n_tasks * self.layout.n_features * math.log(max(n_plays, 2)))
        self.threshold = threshold if threshold == math.inf else checks.number("threshold", threshold)

    def _communicate(self, agent: int, news: float) -> None:
        if self._n_unsent[agent] * max(news, 0.0) < self.threshold:
            return
        senders = np.flatnonzero(self._n_unsent)
        moments = self._server.moments + self._unsent[senders].sum(axis=0)
        self._server = self._shared(moments, self._server.n_rounds + int(self._n_unsent.sum()))
        self._known = [self._server] * len(self._known)
        self._unsent[senders] = 0
        self._n_unsent[senders] = 0
        self.messages += 2 * len(self._known)


class AsyncLinUCB(_Clients):
    """Li and Wang (2022): LinUCB clients, each of which uploads or downloads once that changes det V by a factor.

    A client uploads when det V over det V without its unsent rounds exceeds `threshold`. The server then sends each
    client that has played what it lacks, if that changes the server's determinant by as much. With 1 it is pooled
    LinUCB after a client's first round, and with infinity independent ones. A download counts at once; in the authors'
    code it counts only after the client's next reward.

    Source: "Asynchronous Upper Confidence Bound Algorithms for Federated Linear Bandits", and its authors' code.

    Args:
        threshold: At least 1.
        exploration: Multiplies the confidence width.
        ridge: The ridge penalty.
        delta: The confidence bound's probability of failing.
        noise_std: What `agents.make` tells it of the environment.

    Attributes:
        messages: The uploads and downloads so far.
    """

    grid: ClassVar = {"exploration": [0, 0.1, 0.3, 1], "threshold": [1, 2, 8, 1e300]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        threshold: float = 2.0,
        exploration: float = 1.0,
        ridge: float = 0.1,
        delta: float = 0.1,
        noise_std: float = 0.5,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self._set_up(exploration, ridge, delta, noise_std)
        self.threshold = threshold if threshold == math.inf else checks.number("threshold", threshold)
        if threshold < 1:
            raise ValueError(f"threshold must be at least 1, got {threshold!r}")
        self._log_dets = np.full(self.layout.n_tasks, np.inf)  # of `_known`; the server knows of no client yet

    def _communicate(self, agent: int, news: float) -> None:
        own = self._known[agent]
        self._log_dets[agent] = own.log_det
        if news <= math.log(self.threshold):
            return
        unsent, count = self._unsent[agent], int(self._n_unsent[agent])
        server = self._shared(self._server.moments + unsent, self._server.n_rounds + count)
        self._known[agent] = server if own is self._server else self._shared(own.moments + unsent, own.n_rounds + count)
        self._log_dets[agent] = self._known[agent].log_det
        self._server = server
        self._unsent[agent] = 0
        self._n_unsent[agent] = 0
        behind = np.flatnonzero(server.log_det - self._log_dets > math.log(self.threshold))
        for other in behind.tolist():
            self._known[other] = server
        self._log_dets[behind] = server.log_det
        self.messages += 1 + len(behind)
