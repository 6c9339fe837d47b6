"""Runs the recipes of docs/rl-libraries.md with the real libraries. `make harnesses` installs those."""

import random
import re
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

from estc_gym.pettingzoo import parallel_env
from estc_gym.wrappers import ArrayInfo, DelayedRewards, Slates

ROOT = Path(__file__).parents[2]


def versions(path):
    """Today's file, and each release's that differs from it."""
    paths = [*sorted(ROOT.glob(f"tests/released/harnesses-*/{path.name}")), path]
    return list({one.read_text("utf-8"): one for one in paths}.values())


def recipes():
    """Each title with its code. Code that a later release left as it was comes once."""
    found = []
    for page in versions(ROOT / "docs/rl-libraries.md"):
        start, *sections = page.read_text("utf-8").split("\n## ")
        for section in sections:
            blocks = re.findall(r"^```python\n(.*?)^```", start + section, re.MULTILINE | re.DOTALL)
            found.append((section.partition("\n")[0], tuple(blocks)))
    return [pytest.param(*recipe, id=recipe[0]) for recipe in dict.fromkeys(found)]


@pytest.fixture(autouse=True)
def seeded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    torch.set_num_threads(1)
    random.seed(0)
    np.random.seed(0)


def regret_of(env, choose):
    contexts, total, is_over = env.reset(seed=99)[0], 0.0, False
    while not is_over:
        contexts, _, _, is_over, info = env.step(int(choose(contexts)))
        total += info["regret"]
    return total


@pytest.mark.parametrize("title, blocks", recipes())
def test_a_recipe_learns(title, blocks):
    names = {"__name__": "recipe"}
    for code in blocks:
        exec(code, names)
    env = names["env"] if title == "RecurrentPPO" else names["make_env"]()
    env.action_space.seed(0)
    uniform = regret_of(env, lambda _: env.action_space.sample())
    if title == "RecurrentPPO":
        assert regret_of(env, lambda seen: names["model"].predict(seen, deterministic=True)[0]) < uniform / 4
    else:
        assert regret_of(env, lambda contexts: names["scorer"](contexts).argmax()) < uniform / 4


@pytest.mark.parametrize("wrap", [lambda env: DelayedRewards(env, delay=3, batch_size=2), lambda env: Slates(env, 1)])
def test_tianshou_collects_late_rewards(wrap):
    from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
    from tianshou.data import Collector, VectorReplayBuffer
    from tianshou.env import DummyVectorEnv

    envs = DummyVectorEnv([lambda: ArrayInfo(wrap(gym.make("LassoBandit-v0", dim=5, horizon=10)))] * 2)
    envs.seed(0)
    policy = DiscreteQLearningPolicy(model=torch.nn.Identity(), action_space=envs.action_space[0])
    collector = Collector(policy, envs, VectorReplayBuffer(100, 2))
    assert collector.collect(n_step=40, random=True, reset_before_collect=True).n_collected_episodes == 4


def test_skrl_reads_the_state_of_the_pettingzoo_form():
    from skrl.envs.wrappers.torch import wrap_env

    env = wrap_env(parallel_env(n_agents=2, dim=5, horizon=5), wrapper="pettingzoo")
    env.reset()
    assert [one.numel() for one in env.state().values()] == [2 * 10 * 5] * 2


@pytest.mark.parametrize("script", versions(ROOT / "examples/meta_rl.py"), ids=lambda script: script.parent.name)
def test_the_in_context_policy_beats_random_play_on_new_tasks(script):
    found = runpy.run_path(str(script), run_name="__main__")["regrets"]
    assert found["recurrent policy"] < found["random"] / 2
