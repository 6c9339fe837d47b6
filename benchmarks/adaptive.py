"""AdaptiveESTC, untuned, beside tuned baselines. Its constants were chosen on seeds from 1000, not those used here."""

import numpy as np

from benchmarks.common import mean_with_interval, show, swept

_NEARLY_SPARSE = np.arange(1, 101) ** -1.0
_SIGNED = np.resize([1, -0.8, 0.6, -0.4, -0.2], 100) * np.resize([1] * 5 + [-1] * 5, 100)
PROBLEMS = {
    "sparse, d = 100": ("LassoBandit-v0", {}),
    "sparse, noise 1": ("LassoBandit-v0", {"noise_std": 1}),
    "sparse, noise 0.1": ("LassoBandit-v0", {"noise_std": 0.1}),
    "sparse, d = 500": ("LassoBandit-v0", {"dim": 500}),
    "dense, d = 100": ("LassoBandit-v0", {"sparsity": 100}),
    "sparse, mixed signs": ("LassoBandit-v0", {"theta": _SIGNED * (np.arange(100) < 5) / np.linalg.norm(_SIGNED[:5])}),
    "dense, mixed signs": ("LassoBandit-v0", {"theta": _SIGNED / np.linalg.norm(_SIGNED)}),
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
BASELINES = [
    {"id": "linucb", "tune": {"exploration": [0, 0.15, 0.5, 1.5], "ridge": [1, 3, 10, 30, 100]}},
    {"id": "sa-lasso", "tune": {"lam0": [0.01, 0.025, 0.05, 0.1, 0.2, 0.4, 0.8]}},
]


def main() -> None:
    envs = [{"name": name, "id": id_, "args": {"horizon": 2000} | args} for name, (id_, args) in PROBLEMS.items()]
    ours = swept("adaptive", {"seeds": 40, "envs": envs, "agents": [{"id": "adaptive-estc"}]})
    rivals = swept(
        "rivals", {"seeds": 20, "tuning_seeds": 4, "envs": envs, "agents": [*BASELINES, {"id": "support-oracle"}]}
    )
    rows = []
    for name in PROBLEMS:
        own, others = ours.loc[ours["env"] == name, "regret"], rivals[rivals["env"] == name].groupby("agent")["regret"]
        row = {"problem": name, "adaptive-estc": mean_with_interval(own)}
        row |= {agent: mean_with_interval(regrets) for agent, regrets in others}
        rows.append(row)
    show("Regret at T = 2,000", rows)
    agents = [{"id": "adaptive-estc", "grid": {"independent": [False, True]}}]
    pooled = swept(
        "pooling", {"envs": [{"id": "MultiAgentLassoBandit-v0", "args": {"horizon": 2000}}], "agents": agents}
    )
    show("Five agents", pooled.groupby("agent")["regret"].agg(mean_with_interval).reset_index())


if __name__ == "__main__":
    main()
