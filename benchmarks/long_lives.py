"""Models at ten times their history: what they learn of a late arm, and keep of an early one."""

import pickle
import time
from typing import Any

import numpy as np

from agents.adaptive.default_models import DefaultModels
from agents.models import Candidates, Forgetting, RewardModel, Robust
from agents.models.engine.history import MOST_ROUNDS
from agents.models.named import make_model
from benchmarks.common import on_two_cores, show

EARLY, LASTING, LATE = range(3)
N_EARLY, N_LATE, WIDTH, NOISE = 4096, 16_384, 4, 0.3
MODELS = ("bayesian-linear", "spike-and-slab", "penalized", "gaussian-process", "tree-ensemble", "bootstrap")


def rounds(rng: np.random.Generator, count: int, arms: list[int]) -> tuple[Candidates, np.ndarray]:
    """Each arm's reward is one of the features."""
    rows, played = rng.standard_normal((count, WIDTH)), rng.choice(arms, count)
    return Candidates(rows, played), rows[np.arange(count), played]


def teach(model: RewardModel, rng: np.random.Generator, count: int, arms: list[int]) -> float:
    """Returns the µs a round."""
    played, values = rounds(rng, count, arms)
    started = time.process_time()
    model.update(played, values + NOISE * rng.standard_normal(count), np.ones(count))
    return (time.process_time() - started) / count * 1e6


def error(model: RewardModel, arm: int) -> str:
    asked, values = rounds(np.random.default_rng(1), 4000, [arm])
    return f"{np.sqrt(np.mean((model.posterior(asked).mean - values) ** 2)):.3f}"


def life(name: str) -> dict[str, Any]:
    rng = np.random.default_rng(0)
    model = Forgetting(Robust(DefaultModels())) if name == "adaptive-estc's" else make_model(name)
    teach(model, rng, 2 * N_EARLY, [EARLY, LASTING])
    at_first = error(model, EARLY)
    costs = [(teach(model, rng, MOST_ROUNDS, [LASTING]), len(pickle.dumps(model)) / 1e6) for _ in range(10)]
    teach(model, rng, N_LATE, [LASTING, LATE])
    row = {"model": name, "early arm, at first": at_first, "at the end": error(model, EARLY)}
    row |= {"late arm": error(model, LATE), "µs a round": f"{costs[1][0]:.0f}; {costs[-1][0]:.0f}"}
    return row | {"MB": f"{costs[1][1]:.1f}; {costs[-1][1]:.1f}"}


if __name__ == "__main__":
    show("Long lives", on_two_cores(life, [(name,) for name in (*MODELS, "adaptive-estc's")]))
