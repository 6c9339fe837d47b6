"""Learn which offer suits whom from last month's log, check that on this month's, and decide for new customers."""

import numpy as np
import pandas as pd

from estc_gym.policy import Policy

rng = np.random.default_rng(0)


def month(n_rows):
    """A made-up shop that chose its offers at random. Coupons work on the young, and gifts in Oslo."""
    rows = pd.DataFrame({"age": rng.integers(18, 80, n_rows), "city": rng.choice(["Lima", "Oslo"], n_rows)})
    offer = rng.choice(["none", "coupon", "gift"], n_rows)
    chance = 0.2 + np.select(
        [offer == "coupon", offer == "gift"], [(45 - rows.age) / 150, 0.3 * (rows.city == "Oslo") - 0.1]
    )
    return rows.assign(offer=offer, bought=rng.random(n_rows) < chance, p=1 / 3)


policy = Policy(seed=0).fit(month(5000), action="offer", reward="bought", propensity="p")
print(policy.effects(top=1))
print(policy.evaluate(month(5000)).drop(columns="note"))
policy.save("offers.policy")
print(Policy.load("offers.policy").decide(pd.DataFrame({"city": ["Oslo", "Lima", "Lima"], "age": [50, 20, 70]})))
