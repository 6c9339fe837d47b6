"""Every agent on every environment that it plays, each baseline tuned for each environment on other seeds."""

import numpy as np
from sklearn import datasets

from benchmarks.common import mean_with_interval, show, swept
from estc_gym.envs import ENV_IDS

_BONUS = {"exploration": [0.005, 0.03, 0.15, 0.56, 1.5]}
_RIDGE = {"ridge": [1, 10, 30, 100, 300]}
_PER_ARM = {"lam2": [0.01, 0.05, 0.2, 0.6, 1.5]}
_LENGTH = {"n_explore": [25, 50, 150, 400]}
_DESIGN = _LENGTH | {"lam": [0.002, 0.01, 0.03, 0.1, 0.25, 0.6]}
TUNING = {
    "estc": {},
    "adaptive-estc": {},
    "random": {},
    "support-oracle": {},
    "greedy": _RIDGE,
    "linucb": {"exploration": [0.03, 0.15, 0.6, 2]} | _RIDGE,
    "lints": {"exploration": [0.01, 0.03, 0.15, 0.5]} | _RIDGE,
    "oful": _BONUS | {"ridge": [1, 30]},
    "lasso-bandit": _PER_ARM,
    "mcp-bandit": _PER_ARM,
    "dr-lasso": {"lam1": [0.1, 0.3, 1], "lam2": [0.01, 0.04, 0.15, 0.5]},
    "sa-lasso": {"lam0": [0.001, 0.005, 0.02, 0.08, 0.2, 0.4]},
    "thresholded-lasso": {"lam0": [0.0003, 0.0015, 0.005, 0.02, 0.05, 0.12]},
    "hao-estc": _DESIGN,
    "phase-elimination": _DESIGN,
    "selective-etc": {"exploration": [0.15, 0.25, 0.4, 0.6, 1]},
    "estr": _BONUS | _LENGTH,
    "low-estr": _BONUS | _LENGTH,
    "structured-ucb": {"lam0": [0.005, 0.02, 0.1, 0.25, 0.6]},
    "ppo": {"learning_rate": [0.002, 0.005, 0.012]},
    "a2c": {"learning_rate": [0.0004, 0.001, 0.0025]},
    "dqn": {"learning_rate": [0.001, 0.005, 0.015, 0.04]},
}


def main() -> None:
    diabetes, cancer = datasets.load_diabetes(), datasets.load_breast_cancer()
    tables = {
        "SelectionBandit-v0": {"data": diabetes.data, "target": diabetes.target / np.std(diabetes.target)},
        "ClassificationBandit-v0": {"data": cancer.data, "target": cancer.target},
        "DigitsBandit-v0": {"horizon": 1000},
    }
    envs = [
        {"id": env_id, "name": env_id.removesuffix("Bandit-v0"), "args": tables.get(env_id, {})} for env_id in ENV_IDS
    ]
    agents = [{"id": name, "tune": grid} for name, grid in TUNING.items() if grid is not _PER_ARM]
    # With hundreds of arms these two spend the horizon on forced pulls, slowly, whatever their lam.
    crowded = ["HardSparse", "Bilinear"]
    others = [env["name"] for env in envs if env["name"] not in crowded]
    for name in ("lasso-bandit", "mcp-bandit"):
        agents += [{"id": name, "tune": _PER_ARM, "envs": others}, {"id": name, "envs": crowded}]
    runs = swept("all-agents", {"seeds": 5, "tuning_seeds": 2, "skip_unplayable": True, "envs": envs, "agents": agents})
    table = runs.pivot_table("regret", "agent", "env", aggfunc=mean_with_interval, sort=False).reindex(list(TUNING))
    for columns in np.array_split(table.columns, 3):
        show("Regret at T = 1,000", table[columns].dropna(how="all").reset_index())


if __name__ == "__main__":
    main()
