"""Online clustering of bandits."""

import math
from typing import ClassVar

import numpy as np
from gymnasium import Space
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from agents._support import checks
from agents.baselines.many_tasks.base import SharingAgent, moments_of_play, ridge_estimate, upper_bounds


class CLUB(SharingAgent):
    """Gentile, Li and Zappella (2014): LinUCB on the rounds of the agent's component, in a graph that loses edges.

        score = x . estimate + exploration sqrt(x' V^-1 x ln(t + 1)),    F(n) = sqrt((1 + ln(1 + n)) / (1 + n))

    The graph starts as a connected random one, whose edges have the probability 3 ln N / N. After its round, an agent
    loses its edge to another if their own ridge estimates differ by over `separation` (F(n_i) + F(n_j)).

    Source: "Online Clustering of Bandits", PMLR 32.

    Args:
        exploration: The paper's alpha.
        separation: Its alpha_2.

    Attributes:
        clusters_: Each agent's component, from 0.
    """

    grid: ClassVar = {"exploration": [0, 0.03, 0.1, 0.3], "separation": [0.25, 0.5, 1, 1.5, 2.5]}

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        exploration: float = 0.1,
        separation: float = 1.0,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        self.exploration = checks.number("exploration", exploration)
        self.separation = checks.number("separation", separation)
        n_agents, width = self.layout.n_tasks, self.layout.n_features
        self._moments = np.zeros((n_agents, width, width + 1))
        self._estimates = np.zeros((n_agents, width))
        self._counts = np.zeros(n_agents)
        self._neighbours = _connected_graph(n_agents, self.rng)
        self.clusters_ = np.zeros(n_agents, np.int64)
        self._of_clusters = [np.zeros((width, width + 1))]
        self._n_plays = 0

    def _estimate_of(self, agent: int) -> np.ndarray:
        return ridge_estimate(self._of_clusters[self.clusters_[agent]], 1.0)

    def _scores_of(self, agent: int, rows: np.ndarray) -> np.ndarray:
        radius = self.exploration * math.sqrt(math.log(self._n_plays + 2))
        return upper_bounds(self._of_clusters[self.clusters_[agent]], 1.0, rows, radius)

    def _learn_play(self, agent: int, row: np.ndarray, reward: float) -> None:
        moments = moments_of_play(row, reward)
        self._moments[agent] += moments
        self._of_clusters[self.clusters_[agent]] += moments
        self._counts[agent] += 1
        self._n_plays += 1
        self._estimates[agent] = ridge_estimate(self._moments[agent], 1.0)
        others = np.array(sorted(self._neighbours[agent]), int)
        distances = np.linalg.norm(self._estimates[others] - self._estimates[agent], axis=1)
        widths = _width(self._counts[others]) + _width(self._counts[agent])
        for other in others[distances > self.separation * widths].tolist():
            self._neighbours[agent].discard(other)
            self._neighbours[other].discard(agent)
            if (apart := _cut_off(self._neighbours, agent, other)) is not None:
                self._split_off(sorted(apart))

    def _split_off(self, members: list[int]) -> None:
        old = self.clusters_[members[0]]
        self._of_clusters.append(self._moments[members].sum(axis=0))
        self.clusters_[members] = len(self._of_clusters) - 1
        self._of_clusters[old] = self._moments[self.clusters_ == old].sum(axis=0)


def _width(counts: np.ndarray) -> np.ndarray:
    return np.sqrt((1 + np.log1p(counts)) / (1 + counts))


def _connected_graph(count: int, rng: np.random.Generator) -> list[set[int]]:
    """Each node's neighbours, drawn again until all are connected."""
    chance = min(3 * math.log(count) / count, 1.0)
    while True:
        later = [
            first + 1 + rng.choice(n, rng.binomial(n, chance), replace=False)
            for first, n in enumerate(range(count - 1, -1, -1))
        ]
        ends = np.arange(count).repeat(list(map(len, later))), np.concatenate(later)
        graph = sparse.csr_array((np.ones(len(ends[0])), ends), (count, count))
        if connected_components(graph, directed=False)[0] == 1:
            return [set(own) for own in (graph + graph.T).tolil().rows]


def _cut_off(neighbours: list[set[int]], first: int, second: int) -> set[int] | None:
    """The component of one of the two, if no path joins them. A search from both ends soon meets in a dense graph."""
    reached, frontiers = [{first}, {second}], [{first}, {second}]
    while True:
        side = int(len(reached[1]) < len(reached[0]))
        frontiers[side] = set().union(*(neighbours[node] for node in frontiers[side])) - reached[side]
        if not frontiers[side]:
            return reached[side]
        if not frontiers[side].isdisjoint(reached[1 - side]):
            return None
        reached[side] |= frontiers[side]
