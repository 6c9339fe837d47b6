import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import sparse
from sklearn.datasets import dump_svmlight_file
from sklearn.preprocessing import normalize
from stable_baselines3 import PPO

from estc_gym import bench
from estc_gym.cli import main
from estc_gym.envs.hashed import _Zipf
from estc_gym.pettingzoo import parallel_env
from tests.agents.test_forms import dense
from tests.helpers import rounds_of

_rng = np.random.default_rng(0)
LABELS = _rng.integers(3, size=300)
COUNTS = _rng.poisson(0.1, (300, 40)) + np.eye(40, dtype=int)[LABELS] * _rng.integers(1, 4, (300, 1))


@pytest.mark.parametrize("exponent", [0, 0.7, 1, 1.5])
@pytest.mark.parametrize("size", [30, 50_000])
def test_ranks_follow_zipfs_law(size, exponent):
    uniforms = np.linspace(0, 1, 2001, endpoint=False) + 1e-4
    masses = np.arange(1.0, size + 1) ** -exponent
    exact = (masses.cumsum() / masses.sum()).searchsorted(uniforms, side="right")
    assert np.mean(_Zipf(size, exponent).ranks(uniforms) == exact) > 0.995


def test_hashed_features_by_default():
    env = gym.make("SparseFeaturesBandit-v0", horizon=600)
    (observations, actions, rewards, infos), theta = rounds_of(env), env.unwrapped.theta
    indices = np.array([one["indices"] for one in observations])
    assert indices.shape == (601, 10, 50) and all((one["data"] == 1).all() for one in observations)
    features, counts = np.unique(indices, return_counts=True)
    assert counts.max() / indices.size == pytest.approx(1 / (np.log(1e6) + np.euler_gamma), rel=0.03)
    assert (theta.shape, np.count_nonzero(theta), np.linalg.norm(theta)) == ((10**6,), 20, pytest.approx(1))
    assert set(np.flatnonzero(theta)) <= set(features[np.argsort(-counts)[:260]])
    values = theta[indices[:-1]].sum(axis=2)
    played = values[range(600), actions]
    np.testing.assert_allclose([info["regret"] for info in infos], values.max(axis=1) - played, atol=1e-12)
    assert np.std(rewards - played) == pytest.approx(0.5, rel=0.1)
    again = gym.make("SparseFeaturesBandit-v0", horizon=600, theta=theta)
    np.testing.assert_array_equal(rounds_of(again)[2], rewards)


@pytest.mark.parametrize("source", ["matrix", "file", "dense"])
def test_counts_keep_their_zeros_in_every_source(source, tmp_path):
    dump_svmlight_file(COUNTS, LABELS, str(tmp_path / "words"), zero_based=False)
    arguments = {
        "matrix": {"data": sparse.coo_matrix(COUNTS), "target": LABELS},
        "file": {"data": tmp_path / "words"},
        "dense": {"data": COUNTS, "target": LABELS, "sparse": True},
    }[source]
    env = gym.make("ClassificationBandit-v1", **arguments)
    rows = np.vstack([dense(one, 40) for one in rounds_of(env)[0]])
    plain = gym.make("ClassificationBandit-v1", data=normalize(np.log1p(COUNTS)), target=LABELS, standardize=False)
    np.testing.assert_allclose(rows, rounds_of(plain)[0], atol=1e-6)
    assert any("log(1 + count)" in note for note in env.unwrapped.notes)
    if source != "dense":
        np.testing.assert_array_equal(
            rounds_of(gym.make("ClassificationBandit-v1", sparse=False, **arguments))[0], rows
        )


def test_a_very_wide_matrix_is_never_made_dense(tmp_path):
    stride = 5_000_000
    narrow = sparse.csr_array(COUNTS)
    wide = sparse.csr_array((narrow.data, narrow.indices * np.int64(stride), narrow.indptr), (300, 40 * stride))
    bench.compare("ClassificationBandit-v1", "estc", env_args={"data": wide, "target": LABELS}, runs=1, out=tmp_path)
    assert pd.read_csv(tmp_path / "features.csv").groupby("label")["feature"].first().tolist() == [
        f"feature {label * stride}" for label in range(3)
    ]
    assert (
        len(json.loads((tmp_path / "index.json").read_text())["envs"]["ClassificationBandit-v1"]["feature_names"]) == 40
    )
    with pytest.raises(ValueError, match="max_memory_gb"):
        gym.make("SelectionBandit-v0", data=wide, target=LABELS)


@pytest.mark.parametrize("changes", [{}, {"task": np.arange(300) % 2}])
@pytest.mark.parametrize("env_id", ["ClassificationBandit-v1", "SelectionBandit-v1"])
@pytest.mark.filterwarnings("error::UserWarning:gymnasium.utils")
def test_sparse_tables_suit_the_harnesses(env_id, changes):
    arguments = {"data": sparse.csr_array(COUNTS), "target": LABELS, "horizon": 20} | changes
    check_env(gym.make(env_id, **arguments).unwrapped)
    PPO("MultiInputPolicy", gym.make(env_id, **arguments), n_steps=8, batch_size=8, n_epochs=1).learn(8)
    envs = gym.make_vec(env_id, 2, **arguments)
    assert envs.reset(seed=0)[0] in envs.observation_space
    prompt, late = (bench.compare(env_id, "greedy", env_args=arguments | {"delay": delay}, runs=2) for delay in (0, 20))
    assert prompt["regret"][0] < late["regret"][0]
    if changes:
        env = parallel_env(env_id, **arguments)
        assert all(own in env.observation_space(name) for name, own in env.reset(seed=0)[0].items())


def test_each_arm_may_have_a_column_of_rewards():
    table = pd.DataFrame({"x": np.arange(9.0), "bus": np.arange(9.0), "car": 8 - np.arange(9.0)})
    env = gym.make(
        "ClassificationBandit-v1", data=table, target=["bus", "car"], standardize=False, smaller_is_better=True
    )
    assert env.unwrapped.labels == ["bus", "car"] and env.unwrapped.noise_std is None
    for (x,), action, reward, info in zip(*rounds_of(env), strict=False):
        assert (reward, info["regret"]) == (-[x, 8 - x][action], [x, 8 - x][action] - min(x, 8 - x))
    with pytest.raises(ValueError, match="ClassificationBandit-v1"):
        gym.make("SelectionBandit-v1", data=table, target=["bus", "car"])


def test_one_command_names_the_features_of_each_label(tmp_path, capsys):
    dump_svmlight_file(COUNTS, LABELS, str(tmp_path / "words.svm"), zero_based=False)
    assert main(f"compare ClassificationBandit-v1 --data {tmp_path}/words.svm --runs 2 --out {tmp_path}".split()) == 0
    first = pd.read_csv(tmp_path / "features.csv").query("effect > 0").groupby("label")["feature"].first()
    assert first.to_dict() == {0: "feature 1", 1: "feature 2", 2: "feature 3"}
    assert "feature 3" in capsys.readouterr().out and "feature 3" in (tmp_path / "report.html").read_text()
