"""AdaptiveESTC, untuned, beside tuned baselines. Its constants were chosen on seeds from 1000, not those used here."""

import numpy as np

from benchmarks.common import mean_with_interval, show, swept

_NEARLY_SPARSE = np.resize([1, -1, -1, 1, -1], 100) / np.arange(1, 101)
PROBLEMS = {
    "sparse, d = 100": ("LassoBandit-v0", {}),
    "sparse, noise 1": ("LassoBandit-v0", {"noise_std": 1}),
    "sparse, noise 0.1": ("LassoBandit-v0", {"noise_std": 0.1}),
    "sparse, d = 500": ("LassoBandit-v0", {"dim": 500}),
    "dense, d = 100": ("LassoBandit-v0", {"sparsity": 100}),
    "low rank, 10x10": ("LowRankBandit-v0", {}),
    "low rank, 20x20": ("LowRankBandit-v0", {"shape": (20, 20)}),
    "group sparse, 100x5": ("GroupSparseBandit-v0", {}),
    "200 fixed arms, d = 50": ("LassoBandit-v0", {"fixed_arms": True, "n_arms": 200, "dim": 50, "sparsity": 3}),
    "features correlated 0.7": ("LassoBandit-v0", {"feature_correlation": 0.7}),
    "arms correlated 0.7": ("LassoBandit-v0", {"arm_correlation": 0.7}),
    "contexts in [-1, 1]": ("LassoBandit-v0", {"contexts": "uniform"}),
    "Student-t noise": ("LassoBandit-v0", {"noise": "student-t"}),
    "nearly sparse, theta ~ 1/j": ("LassoBandit-v0", {"theta": _NEARLY_SPARSE / np.linalg.norm(_NEARLY_SPARSE)}),
    "0/1 rewards": ("LassoBandit-v0", {"link": "logistic"}),
    "a switch every 500, T = 3,000": ("LassoBandit-v0", {"switch_every": 500, "horizon": 3000}),
    "drift over 1,000, T = 3,000": ("LassoBandit-v0", {"drift_every": 1000, "horizon": 3000}),
    "K = 2": ("LassoBandit-v0", {"n_arms": 2}),
    "K = 100": ("LassoBandit-v0", {"n_arms": 100}),
}
#: With fewer rows than features, a Lasso that all but interpolates takes hours, and does badly.
_WIDE = ["sparse, d = 500", "low rank, 20x20", "group sparse, 100x5"]
_NARROW = [name for name in PROBLEMS if name not in _WIDE]
BASELINES = [
    {"id": "linucb", "tune": {"exploration": [0, 0.3, 1], "ridge": [3, 30, 100]}},
    {"id": "sa-lasso", "tune": {"lam0": [0.025, 0.06, 0.15, 0.4]}, "envs": _NARROW},
    {"id": "sa-lasso", "name": "wide", "tune": {"lam0": [0.08, 0.2]}, "envs": _WIDE},
]


def with_mixed_signs(env_id: str, arguments: dict) -> dict:
    """A low-rank theta has them anyway."""
    return {"horizon": 2000} | arguments | ({} if env_id == "LowRankBandit-v0" else {"signs": "mixed"})


def main() -> None:
    envs = [{"name": name, "id": id_, "args": with_mixed_signs(id_, args)} for name, (id_, args) in PROBLEMS.items()]
    ours = swept("adaptive", {"seeds": 20, "envs": envs, "agents": [{"id": "adaptive-estc"}]})
    rivals = swept("rivals", {"seeds": 10, "tuning_seeds": 3, "envs": envs, "agents": BASELINES})
    rivals["agent"] = rivals["agent"].replace("wide", "sa-lasso")
    rows = []
    for name in PROBLEMS:
        own, others = ours.loc[ours["env"] == name, "regret"], rivals[rivals["env"] == name].groupby("agent")["regret"]
        row = {"problem": name, "adaptive-estc": mean_with_interval(own)}
        row |= {agent: mean_with_interval(regrets) for agent, regrets in others}
        rows.append(row)
    show("Regret at T = 2,000", rows)
    agents = [{"id": "adaptive-estc", "grid": {"independent": [False, True]}}]
    pooled = swept(
        "pooling",
        {"envs": [{"id": "MultiAgentLassoBandit-v0", "args": {"horizon": 2000, "signs": "mixed"}}], "agents": agents},
    )
    show("Five agents", pooled.groupby("agent")["regret"].agg(mean_with_interval).reset_index())


if __name__ == "__main__":
    main()
