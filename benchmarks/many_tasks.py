"""Many tasks: tuned rivals, CLUB's Figure 3, regret against messages, and cost.

Give the parts to run. "real" also needs the files of the schools and of Jester, in that order.
"""

import sys
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from benchmarks.common import RESULTS, on_two_cores, peak_megabytes, play, show
from estc_gym import bench
from estc_gym.bench.reporting import tables
from estc_gym.envs.multi_task import MultiTaskBandit

ENV, PLOT = "MultiTaskBandit-v0", Path(__file__).parents[1] / "docs/messages.png"
AGENTS = ["adaptive-estc", "club", "trace-norm", "hier-ts", "linucb", "linucb:pooled=True"]
PROBLEMS: list[dict[str, Any]] = [
    *({"sharing": one, "arrivals": "random"} for one in ("subspace", "clusters", "prior", "support", "none")),
    *({"sharing": one, "arrivals": "in-turn"} for one in ("subspace", "prior")),
    {"sharing": "clusters", "arrivals": "random", "n_agents": 300, "dim": 8, "horizon": 3000},
    {"sharing": "subspace", "arrivals": "together", "n_agents": 12, "dim": 40, "horizon": 100},
]
#: The clusters, their skew and the noise's bound; then CLUB's, independent and pooled LinUCB's figures, read by eye.
FIGURE_3 = {
    (2, 0, 0.1): (0.12, 0.19, 0.23),
    (10, 0, 0.3): (0.44, 0.45, 0.745),
    (2, 2, 0.3): (0.36, 0.45, 0.39),
    (10, 2, 0.1): (0.145, 0.195, 0.37),
}


def regrets_on(env_id: str, problem: dict[str, Any], runs: int, tune: bool = True) -> dict[str, str]:
    summary = bench.compare(env_id, AGENTS, env_args=problem, runs=runs, tune=tune, jobs=-1)
    cells = {
        one.agent: tables.with_interval(one.regret, one.regret_low, one.regret_high) for one in summary.itertuples()
    }
    return {name: cells[name] for name in AGENTS}


def rivals() -> None:
    rows = [{"problem": ", ".join(map(str, one.values()))} | regrets_on(ENV, one, 8) for one in PROBLEMS]
    show("Regret of tuned agents, 8 runs", rows)


def real(schools: str, jester: str) -> None:
    arriving = {"arrivals": "random", "horizon": 3000}
    pupils = {"data": schools, "target": "score", "task": "school"} | arriving
    jokes = {"data": pd.read_csv(jester).query("user <= 200"), "users_as_tasks": True} | arriving
    rows = [
        {"problem": "schools, tuned"} | regrets_on("SelectionBandit-v1", pupils, 5),
        {"problem": "Jester, at the defaults"} | regrets_on("RatingsBandit-v0", jokes, 5, tune=False),
    ]
    show("Regret over 3,000 arrivals, 5 runs", rows)


class NoisyBest(MultiTaskBandit):
    """As in CLUB's figure: the noise is uniform within `noise_std`, and regret is against the best noisy payoff."""

    def draw_rounds(self, start: int, count: int) -> Any:
        rounds = super().draw_rounds(start, count)
        payoffs = rounds.values + self.noise_rng.uniform(-self.noise_std, self.noise_std, rounds.values.shape)
        return rounds._replace(values=payoffs, rewards=payoffs)


def _regret_in_figure_3(cell: tuple, seed: int, horizon: int, name: str, params: dict[str, Any]) -> float:
    shape = {"shared_size": cell[0], "cluster_skew": cell[1], "noise_std": cell[2], "contexts": "sphere"}
    env = NoisyBest(500, 25, "clusters", arrivals="random", horizon=horizon, problem_seed=seed, **shape)
    return play(name, env, seed=seed, **params)[0]


def figure_3() -> None:
    """The separation is chosen on a whole run of another seed. The paper tunes on a run's first 5,000 rounds."""
    rows, separations, plain = [], [0.6, 0.8, 1.0, 1.2], {"exploration": 0.1, "fit_intercept": False}
    for cell, published in FIGURE_3.items():
        tried = [(cell, 1000, 50_000, "club", {"exploration": 0.03, "separation": one}) for one in separations]
        chosen = tried[np.argmin(on_two_cores(_regret_in_figure_3, tried))][-1]
        players = [("club", chosen), ("linucb", plain), ("linucb", plain | {"pooled": True}), ("random", {})]
        *regrets, uniform = on_two_cores(_regret_in_figure_3, [(cell, 0, 50_000, *one) for one in players])
        pairs = zip(["club", "independent", "pooled"], regrets, published, strict=True)
        cells = {name: f"{ours / uniform:.3f} ({theirs})" for name, ours, theirs in pairs}
        rows.append({"clusters, skew, noise": str(cell), "separation": chosen["separation"]} | cells)
    show("CLUB's Figure 3: regret over random play's, with the paper's in brackets", rows)


def messages() -> None:
    problem = {"n_agents": 50, "dim": 10, "sharing": "prior", "spread": 0, "arrivals": "random", "horizon": 2500}
    names = [f"async-linucb:threshold={one},exploration=0.3" for one in (1, 1.1, 1.5, 3, 30, 1e4, 1e300)]
    names += [f"dis-linucb:threshold={one},exploration=0.3" for one in (0.01, 0.3, 3, 30, 300, 1e300)]
    folder = RESULTS / "messages"
    summary = bench.compare(
        ENV, [*names, "adaptive-estc"], env_args=problem, runs=6, metrics=["messages"], jobs=-1, out=folder
    )
    show("Clients with one theta", tables.readable(summary))
    bench.figures(folder)[f"regret-against-messages: {ENV}"].savefig(PLOT, dpi=110)


def _cost(name: str, n_agents: int) -> dict[str, Any]:
    env = gym.make(ENV, n_agents=n_agents, dim=25, sharing="clusters", arrivals="random", horizon=50_000)
    regret, stamps, _ = play(name, env)
    return {
        "agent": name,
        "agents": n_agents,
        "regret": round(regret),
        "seconds": round(stamps[-1], 1),
        "MB": round(peak_megabytes()),
    }


def cost() -> None:
    cases = [(name, count) for name in ("adaptive-estc", "club") for count in (250, 1000)]
    show("50,000 arrivals, 25 features, one thread", on_two_cores(_cost, cases, fresh=True))


if __name__ == "__main__":
    if sys.argv[1:2] == ["real"]:
        real(*sys.argv[2:])
    else:
        parts = {"rivals": rivals, "figure-3": figure_3, "messages": messages, "cost": cost}
        for part in sys.argv[1:] or parts:
            parts[part]()
