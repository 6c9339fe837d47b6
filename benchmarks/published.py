"""The baselines on their authors' own settings, beside the published figures. Give names to run only some."""

import sys
from typing import Any

import numpy as np

from benchmarks.common import mean_with_interval, show, swept
from estc_gym.envs.families import LassoBandit

#: (arms, correlation between arms): medians read from Kim and Paik's poster, for Lasso Bandit and DR-Lasso.
KIM_AND_PAIK = {
    (10, 0.3): (345, 350),
    (20, 0.3): (855, 420),
    (50, 0.3): (1600, 540),
    (100, 0.3): (2190, 630),
    (10, 0.7): (237, 207),
    (20, 0.7): (605, 237),
    (50, 0.7): (1215, 305),
    (100, 0.7): (1550, 320),
}
JUN = {"oful": 62.6, "estr": 38.9}


def beside(ours: float, published: float) -> dict[str, str]:
    return {"published": f"{published:g}", "difference": f"{ours / published - 1:+.0%}"}


def kim_and_paik() -> None:
    theta = np.concatenate([[0.0453, 0.1400, 0.7924, 0.0298, 0.8831], np.zeros(95)])
    grid = {"n_arms": [10, 20, 50, 100], "arm_correlation": [0.3, 0.7]}
    envs = [{"id": "LassoBandit-v0", "args": {"theta": theta, "noise_std": 0.05}, "grid": grid}]
    names = ["lasso-bandit", "dr-lasso"]
    runs = swept(
        "kim-and-paik", {"envs": envs, "agents": [{"id": name, "args": {"fit_intercept": True}} for name in names]}
    )
    medians = runs.groupby(["env.n_arms", "env.arm_correlation", "agent"])["regret"].median()
    rows = [
        {"agent": name, "K": arms, "correlation": rho, "ours": f"{medians[arms, rho, name]:.0f}"}
        | beside(medians[arms, rho, name], published[column])
        for column, name in enumerate(names)
        for (arms, rho), published in KIM_AND_PAIK.items()
    ]
    show("Kim and Paik: median regret of 10 runs", rows)


def jun() -> None:
    agents = [{"id": name, "args": {"exploration": 0.316**0.5}} for name in JUN]
    runs = swept(
        "jun", {"seeds": 60, "envs": [{"id": "BilinearBandit-v0", "args": {"horizon": 10_000}}], "agents": agents}
    )
    rows = [
        {"agent": name, "ours": mean_with_interval(regrets)} | beside(regrets.mean(), JUN[name])
        for name, regrets in runs.groupby("agent")["regret"]
    ]
    show("Jun et al.: mean regret of 60 instances", rows)


class FourTurns(LassoBandit):
    """Russac, Vernade and Cappe's problem: theta takes three directions for 1,000 rounds each, then a fourth."""

    def __init__(self) -> None:
        super().__init__(2, n_arms=50, noise_std=1, horizon=6000, switch_every=1000, contexts=self._in_the_disc)

    @staticmethod
    def _in_the_disc(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
        points = rng.uniform(-1, 1, shape)
        return points / np.maximum(np.linalg.norm(points, axis=-1, keepdims=True), 1)

    def _draw_anchor(self, index: int) -> np.ndarray:
        return np.array([[1.0, 0], [-1, 0], [0, 1], [0, -1]][min(index, 3)])


def one_problem(name: str, env: dict[str, Any], seeds: int, agents: list[tuple[str, dict, float | None]]) -> None:
    entries = [{"id": agent, "args": args} for agent, args, _ in agents]
    regrets = swept(name, {"seeds": seeds, "envs": [env], "agents": entries}).groupby("agent")["regret"]
    rows = [
        {"agent": agent, "ours": mean_with_interval(own := regrets.get_group(agent))}
        | (beside(own.mean(), published) if published else {})
        for agent, _, published in agents
    ]
    show(f"{name}: mean regret of {seeds} runs", rows)


def russac() -> None:
    told = {"variation": 4 + 2**0.5}
    agents = [("window-linucb", told, 750), ("discounted-linucb", told, 970), ("adaptive-estc", {}, None)]
    one_problem("russac", {"id": "benchmarks.published:FourTurns"}, 20, agents)


def low_popart() -> None:
    args = {"shape": (6, 6), "rank": 1, "n_left": 24, "n_right": 24, "noise_std": 1, "horizon": 100_000}
    one_problem("low-popart", {"id": "BilinearBandit-v0", "args": args}, 8, [("low-popart", {}, 8100)])


def popart() -> None:
    theta = np.eye(30)[:2].sum(axis=0)
    args = {"theta": theta, "n_arms": 90, "fixed_arms": True, "contexts": "sphere", "noise_std": 0.1, "horizon": 10_000}
    told = {"reward_bound": 0.6}  # about the best arm's value, which the authors' script is told
    one_problem("popart", {"id": "LassoBandit-v0", "args": args}, 10, [("popart", told, 2863)])


def prototypes() -> None:
    """No figures were published for these. The references are separate prototypes, written from the same formulas."""
    agents = [("vbts", {}, 36.2), ("fs-wlasso", {"n_explore": 10}, 33.5)]
    one_problem("sparse-rivals", {"id": "LassoBandit-v0"}, 20, agents)
    one_problem("cooperative", {"id": "MultiAgentLassoBandit-v0"}, 20, [("cooperative-lasso", {}, 167)])


if __name__ == "__main__":
    for one in (kim_and_paik, jun, russac, low_popart, popart, prototypes):
        if not sys.argv[1:] or one.__name__ in sys.argv[1:]:
            one()
