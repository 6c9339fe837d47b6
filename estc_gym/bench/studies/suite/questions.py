"""The suite's problems. Any change to one of them, or to the seeds, needs a new `VERSION`."""

from collections.abc import Callable
from typing import Any, NamedTuple

VERSION = 1
SEEDS, QUICK_SEEDS = list(range(10)), list(range(5))


class Question(NamedTuple):
    asks: str
    env_id: str
    args: dict[str, Any]
    data: Callable[[], dict[str, Any]] = dict

    def entry(self, name: str) -> dict[str, Any]:
        """As in a sweep's `envs`."""
        return {"id": self.env_id, "name": name, "args": self.args | self.data()}


def _rings() -> dict[str, Any]:
    from sklearn.datasets import make_gaussian_quantiles

    rows, labels = make_gaussian_quantiles(n_samples=2000, n_features=5, n_classes=3, random_state=0)
    return {"data": rows, "target": labels}


def _breast_cancer() -> dict[str, Any]:
    from sklearn.datasets import load_breast_cancer

    return dict(zip(("data", "target"), load_breast_cancer(return_X_y=True), strict=True))


def _diabetes() -> dict[str, Any]:
    from sklearn.datasets import load_diabetes

    rows, progress = load_diabetes(return_X_y=True)
    return {"data": rows, "target": (progress - progress.mean()) / progress.std()}


def _rare_clicks() -> dict[str, Any]:
    import numpy as np

    rng = np.random.RandomState(0)  # the generator whose numbers NumPy promises never to change
    rows = rng.standard_normal((20_000, 30))
    logits = rows[:, :4] @ [0.6, -0.5, 0.4, 0.3] - 4.4
    return {"data": rows, "target": (rng.logistic(size=len(rows)) < logits).astype(float)}


_LASSO = "LassoBandit-v0"
QUESTIONS = {
    "sparse": Question("Does it find 5 features among 100?", _LASSO, {}),
    "low rank": Question("Does it use a 10 x 10 parameter's rank of 2?", "LowRankBandit-v0", {}),
    "group": Question("Does it find 3 rows of a 40 x 5 parameter?", "GroupSparseBandit-v0", {"shape": (40, 5)}),
    "multi-agent": Question("Do 5 agents gain from sharing features?", "MultiAgentLassoBandit-v0", {"horizon": 300}),
    "dense": Question("What does it lose where all 100 features matter?", _LASSO, {"sparsity": 100}),
    "dimension": Question("How much does it lose from 100 features to 1,000?", _LASSO, {"dim": 1000}),
    "fixed arms": Question(
        "Does it explore 100 arms that never change?",
        _LASSO,
        {"fixed_arms": True, "n_arms": 100, "dim": 30, "sparsity": 3},
    ),
    "bilinear": Question(
        "Does it pair 8 left and 8 right arms?",
        "BilinearBandit-v0",
        {"shape": (5, 5), "n_left": 8, "n_right": 8, "noise_std": 0.1},
    ),
    "correlated": Question("Does it cope with features correlated 0.7?", _LASSO, {"feature_correlation": 0.7}),
    "noise": Question("Does it cope with large, heavy-tailed noise?", _LASSO, {"noise_std": 2, "noise": "student-t"}),
    "rare clicks": Question(
        "Does it learn where 2% of the rows pay?", "SelectionBandit-v1", {"horizon": 2000}, _rare_clicks
    ),
    "curved": Question("Does it tell 3 nested shells apart?", "ClassificationBandit-v1", {"horizon": 1000}, _rings),
    "wheel": Question(
        "Does it find a large reward in a small region?", "WheelBandit-v0", {"delta": 0.9, "horizon": 1000}
    ),
    "many arms": Question("Does it read 10 digits from rewards of 0 and 1?", "DigitsBandit-v1", {"horizon": 600}),
    "switch": Question("Does it notice when theta jumps?", _LASSO, {"dim": 30, "switch_every": 350}),
    "drift": Question("Does it follow a theta that moves?", _LASSO, {"dim": 30, "drift_every": 400}),
    "delay": Question("Does it cope with rewards 50 rounds late?", _LASSO, {"delay": 50}),
    "sparse contexts": Question("Does it play a million hashed features?", "SparseFeaturesBandit-v0", {}),
    "real labels": Question("Does it diagnose breast tumours?", "ClassificationBandit-v1", {}, _breast_cancer),
    "real rewards": Question(
        "Does it pick the patients whose diabetes progresses?", "SelectionBandit-v1", {"horizon": 500}, _diabetes
    ),
}
#: Here an `Agent` subclass would be handed 10 million numbers a round.
TOO_WIDE_FOR_ARRAYS = "sparse contexts"
