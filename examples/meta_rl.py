"""Train a recurrent policy to learn within an episode, and test it on tasks that it never saw. It needs torch."""

import itertools

import gymnasium as gym
import torch
from torch import nn

import agents
from estc_gym.wrappers.vector import PreviousPlay

DIM, HORIZON, N_COPIES = 5, 40, 32
TEST_TASKS = list(range(200))
training_tasks = itertools.count(len(TEST_TASKS))


def make_envs(n_copies):
    return PreviousPlay(gym.make_vec("LassoBandit-v0", n_copies, dim=DIM, sparsity=2, signs="mixed", horizon=HORIZON))


class InContextPolicy(nn.Module):
    """Its memory of the plays so far gives a query, and an arm's logit is the query times the arm's context."""

    def __init__(self, size=32):
        super().__init__()
        self.cell = nn.GRUCell(2 * DIM + 1, size)
        self.query = nn.Linear(size, DIM)

    def forward(self, observations, memory):
        seen = {name: torch.as_tensor(batch) for name, batch in observations.items()}
        context, reward = seen["previous_context"], seen["previous_reward"]
        memory = self.cell(torch.cat([context, reward, context * reward], dim=1), memory)
        logits = 5 * (seen["contexts"] @ self.query(memory)[:, :, None])[:, :, 0]
        return torch.distributions.Categorical(logits=logits), memory


def play(policy, envs, tasks):
    """One episode of each task. Returns the log-probabilities and rewards, (rounds, tasks), and the regrets."""
    observations, _ = envs.reset(seed=tasks, options={"problem_seed": tasks})
    memory = None
    log_chances, rewards = [], []
    for _ in range(HORIZON):
        choice, memory = policy(observations, memory)
        actions = choice.sample()
        observations, paid, _, _, info = envs.step(actions.numpy())
        log_chances.append(choice.log_prob(actions))
        rewards.append(torch.as_tensor(paid))
    return torch.stack(log_chances), torch.stack(rewards), info["cumulative_regret"]


def regrets_of_agent(name, envs, tasks):
    observations, _ = envs.reset(seed=tasks, options={"problem_seed": tasks})
    agent = agents.make_vec(name, envs, seed=tasks)
    for _ in range(HORIZON):
        actions = agent.act(observations)
        coming, rewards, terminated, truncated, info = envs.step(actions)
        agent.update(observations, actions, rewards, terminated, truncated)
        observations = coming
    return info["cumulative_regret"]


torch.manual_seed(0)
torch.set_num_threads(1)
policy = InContextPolicy()
optimizer = torch.optim.Adam(policy.parameters(), lr=0.005)
envs = make_envs(N_COPIES)
for _ in range(300):
    log_chances, rewards, _ = play(policy, envs, list(itertools.islice(training_tasks, N_COPIES)))
    # Each play gets credit for its own reward alone, so the policy learns to infer theta and not to explore.
    advantages = rewards - rewards.mean(dim=1, keepdim=True)
    optimizer.zero_grad()
    (-advantages * log_chances).mean().backward()
    optimizer.step()

envs = make_envs(len(TEST_TASKS))
regrets = {"recurrent policy": play(policy, envs, TEST_TASKS)[2].mean()}
regrets |= {name: regrets_of_agent(name, envs, TEST_TASKS).mean() for name in ("linucb", "random")}
for name, regret in regrets.items():
    print(f"{name}: mean regret {regret:.1f} on {len(TEST_TASKS)} new tasks")
