"""A bandit made from real ratings."""

import math
from typing import Any

import numpy as np

from estc_gym import _checks
from estc_gym.data import TableOptions
from estc_gym.data.ratings import Factoring, load_ratings
from estc_gym.envs.base import BanditEnv, Rounds


class RatingsBandit(BanditEnv):
    """Each round draws a user and `n_arms` items that they rated, and the chosen item's rating is the reward.

    Observation: (n_arms, user features, item features), the outer products of the two feature vectors, each of which
    starts with a constant 1. Action: the index of an offered item. Other arguments: see `estc_gym.data.TableOptions`.

    Args:
        data: A table with a row for each rating, as a path or a DataFrame.
        user, item, target: Its columns, by name or position. By default the first three.
        user_features, item_features: A table with a row for each user or item. Its ids are in the column that has the
            name of `user` or `item`, or else in its first. Without one, the features are the mean rating and
            `n_factors` singular vectors, all from a part of the ratings that is never played.
        factor_share: The size of that part.
        split_seed: Chooses that part. The seed given to `reset` draws the rounds.
        users_as_tasks: Each user is an agent, whose contexts are the items' features alone: (n_arms, item features).
        arrivals, arrival_rates: With `users_as_tasks`, as for `LinearBandit`.
    """

    structure = "low-rank"
    is_reusable = True

    def __init__(
        self,
        data: Any = None,
        user: str | int = 0,
        item: str | int = 1,
        target: str | int = 2,
        *,
        user_features: Any = None,
        item_features: Any = None,
        n_factors: int = 8,
        factor_share: float = 0.5,
        split_seed: int = 0,
        n_arms: int = 10,
        horizon: int = 1000,
        users_as_tasks: bool = False,
        arrivals: str = "together",
        arrival_rates: Any = None,
        render_mode: str | None = None,
        **table_options: Any,
    ) -> None:
        if data is None:
            raise ValueError("data is needed: a table with a user, an item and a rating in each row")
        share = _checks.number("factor_share", factor_share, below=1)
        factoring = Factoring(
            _checks.integer("n_factors", n_factors), share, _checks.integer("split_seed", split_seed, low=0)
        )
        roles = {"target": target, "user": user, "item": item}
        own_features = {"user": user_features, "item": item_features}
        self.ratings = ratings = load_ratings(data, roles, own_features, factoring, TableOptions.of(table_options))
        self.notes = ratings.notes
        self._counts = np.bincount(ratings.users)
        self._firsts = self._counts.cumsum() - self._counts
        self._users = np.flatnonzero(self._counts >= _checks.integer("n_arms", n_arms))
        if not len(self._users):
            most = self._counts.max(initial=0)
            raise ValueError(f"n_arms is {n_arms}, but no user has over {most} ratings that may be played")
        shape: tuple[int, ...] = ratings.user_features.shape[1], ratings.item_features.shape[1]
        n_agents = len(self._users) if _checks.flag("users_as_tasks", users_as_tasks) else None
        if n_agents:
            shape = shape[1:]
        self.task_names = [ratings.user_names[user] for user in self._users] if n_agents else []
        super().__init__(shape, n_arms, horizon, n_agents, render_mode, arrivals=arrivals, arrival_rates=arrival_rates)
        self.binary_rewards = bool(np.isin(ratings.values, (0, 1)).all())
        largest = float(np.abs(ratings.user_features).max() * np.abs(ratings.item_features).max())
        self.bound_observations(10.0 ** math.ceil(math.log10(max(1.01 * largest, 100))))
        if n_unplayed := np.count_nonzero(self._counts) - len(self._users):
            self.notes.append(f"{n_unplayed:,} users have fewer than {n_arms} ratings to play, and are never drawn")

    def draw_rounds(self, start: int, count: int) -> Rounds:
        ratings, rng = self.ratings, self.context_rng
        if self.n_agents:
            agents = self._arriving if self._arrivals else np.tile(np.arange(self.n_agents), (count, 1))
            offered = np.array([self._offer(user) for user in self._users[agents.ravel()]]).reshape(*agents.shape, -1)
            return Rounds(
                ratings.item_features[ratings.items[offered]], ratings.values[offered], ratings.values[offered]
            )
        offered = np.array([self._offer(self._users[rng.integers(len(self._users))]) for _ in range(count)])
        users, items = ratings.user_features[ratings.users[offered]], ratings.item_features[ratings.items[offered]]
        values = ratings.values[offered]
        return Rounds(users[..., :, None] * items[..., None, :], values, values)

    def _offer(self, user: int) -> np.ndarray:
        """The places of some of that user's ratings."""
        return self._firsts[user] + self.context_rng.choice(self._counts[user], self.n_arms, replace=False)
