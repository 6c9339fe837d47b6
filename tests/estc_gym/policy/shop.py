"""A shop whose customers' chance of buying is known for every offer."""

import numpy as np
import pandas as pd

OFFERS = ["none", "coupon", "gift"]


def customers(seed, count):
    rng = np.random.default_rng(seed)
    columns = {"age": rng.normal(40, 10, count), "city": rng.choice(["Lima", "Oslo", "Pune"], count)}
    return pd.DataFrame(columns | {"visits": rng.poisson(3, count)})


def chances(rows):
    coupon = (0.3 + 0.015 * (rows["age"] - 40)).clip(0, 1)
    return pd.DataFrame({"none": 0.3, "coupon": coupon, "gift": 0.1 + 0.5 * (rows["city"] == "Oslo")})


def bought(rows, offers, seed):
    own = chances(rows).to_numpy()[np.arange(len(rows)), list(map(OFFERS.index, offers))]
    return (np.random.default_rng([seed, 1]).random(len(rows)) < own).astype(int)


def uniform_log(seed, count):
    rows, offers = customers(seed, count), np.random.default_rng([seed, 2]).choice(OFFERS, count)
    return rows.assign(offer=offers, bought=bought(rows, offers, seed), p=1 / 3)


def true_value(policy, rows):
    return (policy.probabilities(rows) * chances(rows)).sum(axis=1).mean()
