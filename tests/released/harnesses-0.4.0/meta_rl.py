"""Train a recurrent policy to learn within an episode, and test it on tasks that it never saw. It needs torch."""

import itertools

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import agents
from estc_gym.wrappers import PreviousPlay

DIM, HORIZON, N_COPIES = 5, 40, 32
TEST_TASKS = range(200)
training_tasks = itertools.count(TEST_TASKS.stop)


def make_env():
    return PreviousPlay(gym.make("LassoBandit-v0", dim=DIM, sparsity=2, signs="mixed", horizon=HORIZON))


class InContextPolicy(nn.Module):
    """Its memory of the plays so far gives a query, and an arm's logit is the query times the arm's context."""

    def __init__(self, size=32):
        super().__init__()
        self.cell = nn.GRUCell(2 * DIM + 1, size)
        self.query = nn.Linear(size, DIM)

    def forward(self, observations, memory):
        seen = {name: torch.as_tensor(np.array([one[name] for one in observations])) for name in observations[0]}
        context, reward = seen["previous_context"], seen["previous_reward"]
        memory = self.cell(torch.cat([context, reward, context * reward], dim=1), memory)
        logits = 5 * (seen["contexts"] @ self.query(memory)[:, :, None])[:, :, 0]
        return torch.distributions.Categorical(logits=logits), memory


def play(policy, envs, tasks):
    """One episode of each task. Returns the log-probabilities, rewards and regrets, each (rounds, tasks)."""
    observations = [
        env.reset(seed=task, options={"problem_seed": task})[0] for env, task in zip(envs, tasks, strict=False)
    ]
    memory = None
    log_chances, rewards, regrets = [], [], []
    for _ in range(HORIZON):
        choice, memory = policy(observations, memory)
        actions = choice.sample()
        steps = [env.step(action) for env, action in zip(envs, actions.tolist(), strict=True)]
        observations = [step[0] for step in steps]
        log_chances.append(choice.log_prob(actions))
        rewards.append([step[1] for step in steps])
        regrets.append([step[4]["regret"] for step in steps])
    return torch.stack(log_chances), torch.tensor(rewards), np.array(regrets)


def regret_of_agent(name, task):
    env = make_env()
    observation, info = env.reset(seed=task, options={"problem_seed": task})
    agent = agents.make(name, env, seed=task)
    for _ in range(HORIZON):
        action = agent.act(observation)
        coming, reward, _, _, info = env.step(action)
        agent.update(observation, action, reward)
        observation = coming
    return info["cumulative_regret"]


torch.manual_seed(0)
torch.set_num_threads(1)
policy = InContextPolicy()
optimizer = torch.optim.Adam(policy.parameters(), lr=0.005)
envs = [make_env() for _ in range(N_COPIES)]
for _ in range(300):
    log_chances, rewards, _ = play(policy, envs, training_tasks)
    # Each play gets credit for its own reward alone, so the policy learns to infer theta and not to explore.
    advantages = rewards - rewards.mean(dim=1, keepdim=True)
    optimizer.zero_grad()
    (-advantages * log_chances).mean().backward()
    optimizer.step()

regrets = {"recurrent policy": play(policy, [make_env() for _ in TEST_TASKS], TEST_TASKS)[2].sum(axis=0).mean()}
regrets |= {name: np.mean([regret_of_agent(name, task) for task in TEST_TASKS]) for name in ("linucb", "random")}
for name, regret in regrets.items():
    print(f"{name}: mean regret {regret:.1f} on {len(TEST_TASKS)} new tasks")
