"""A week in a service: workers decide and log by day, and one job learns from the log at night."""

import numpy as np
import pandas as pd

from estc_gym.policy import Policy

rng = np.random.default_rng(0)


def serve(day):
    """A worker. The policy has no seed, so workers that load the same file draw independently."""
    rows = pd.DataFrame({"age": rng.integers(18, 80, 1000), "city": rng.choice(["Lima", "Oslo"], 1000)})
    decisions = Policy.load("offers.policy").decide(rows)
    # A made-up shop, in which coupons work on the young and gifts in Oslo.
    is_coupon, is_gift = decisions["action"] == "coupon", decisions["action"] == "gift"
    chance = 0.3 + is_coupon * (45 - rows["age"]) / 150 + is_gift * np.where(rows["city"] == "Oslo", 0.2, -0.1)
    rows.join(decisions).assign(bought=rng.random(1000) < chance).to_csv(f"day-{day}.csv", index=False)


def learn(day):
    """The night's job. `save` replaces the file in one step, so a worker never reads half of it."""
    log = pd.read_csv(f"day-{day}.csv")
    policy = Policy.load("offers.policy")
    policy.update(log[["age", "city"]], log["action"], log["bought"], log["propensity"])
    policy.save("offers.policy")
    print(f"day {day}: {log['bought'].mean():.1%} bought")


Policy(actions=["none", "coupon", "gift"]).save("offers.policy")
for day in range(1, 8):
    serve(day)
    learn(day)
