"""The class that users hold."""

import copy
import dataclasses
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from estc_gym import _checks
from estc_gym.bench.planning.arguments import AgentChoice, parse_agent
from estc_gym.data import Log
from estc_gym.data.logs import decided
from estc_gym.data.reading import cells
from estc_gym.data.reading.sources import file_bytes
from estc_gym.offline.policies import policy_value
from estc_gym.policy import inputs, locks
from estc_gym.policy.deciding import choosing, effects, judging
from estc_gym.policy.deciding.offers import Offers
from estc_gym.policy.file import archive, contents, recipes
from estc_gym.policy.inputs import Rows
from estc_gym.policy.knowledge import Knowledge, no_outcomes
from estc_gym.policy.learning import training, updating
from estc_gym.policy.learning.learner import Learner
from estc_gym.policy.learning.recipe import Recipe

_DECISION = pd.Index(decided.DECIDED)
_DAMAGE = (zipfile.BadZipFile, zlib.error, ValueError, LookupError, TypeError, AttributeError, EOFError, RuntimeError)


class Policy:
    """Learns from a log or from nothing, and decides for new rows, whose columns it matches by name.

    Threads may share one: each call sees the whole of an update or none of it.

    Args:
        agent: As in `bench.compare`: a name, "name:key=value" or (name, {key: value}).
        model: In place of `agent`: a `RewardModel`, its class, or its name such as "spike-and-slab". It is copied.
        actions: Needed to start without a log; with one, any that it lacks.
        action_features: A DataFrame with a row for each action, by its label. Similar actions learn from each other.
        min_probability: Each available action's least probability; by default 0.02, or 0.1 in all if that is less.
        explore: Whether what is above that floor is shared by how likely each action is to be best, or all goes to the
            best. By default it is shared, unless `min_probability` is 0. Only False also stops new actions being tried.
        seed: With one, its draws repeat, and a loaded copy carries on with the same. Without, all draw independently.

    Attributes:
        actions: The labels, in the order of `probabilities`' columns.
        notes: What `fit` did with the log.

    Examples:
        >>> log = pd.DataFrame({"offer": ["coupon", "gift"] * 50, "bought": [1, 0] * 50})
        >>> policy = Policy(seed=0).fit(log, action="offer", reward="bought")
        >>> policy.probabilities(1).round(2).iloc[0].to_dict()
        {'coupon': 0.98, 'gift': 0.02}
    """

    def __init__(
        self,
        agent: AgentChoice = "adaptive-estc",
        *,
        model: Any = None,
        actions: Iterable[Any] | None = None,
        action_features: pd.DataFrame | None = None,
        min_probability: float | None = None,
        explore: bool | None = None,
        seed: int | None = None,
    ) -> None:
        if model is not None and agent != "adaptive-estc":
            raise ValueError("give agent or model, not both")
        entrant = parse_agent(agent)
        name, arguments = (entrant.id, entrant.args) if model is None else ("model-agent", {"model": model})
        recipe = Recipe(name, copy.deepcopy(arguments))
        recipe.check()
        self.min_probability = None if min_probability is None else _checks.number("min_probability", min_probability)
        self.explore = None if explore is None else _checks.flag("explore", explore)
        rng = np.random.default_rng(None if seed is None else _checks.integer("seed", seed, low=0))
        self._rng = None if seed is None else rng
        self._lock = locks.new_lock()
        self.notes, self._roles = list[str](), dict[str, Any]()
        self._file_options: dict[str, Any] = {}
        table = pd.DataFrame() if action_features is None else action_features
        described = dict(zip(map(cells.tidy, table.index), inputs.records(table), strict=True))
        listed = list(table.index if actions is None else [actions] if isinstance(actions, str) else actions)
        listed = list(map(inputs.plain, [*listed, *(one for one in table.index if one not in listed)]))
        learner = Learner(recipe, int(rng.integers(2**32)))
        self._keep(Knowledge(learner, listed, described, first_rows=([], no_outcomes())))

    def fit(
        self, log: Any, action: Any, reward: Any, propensity: Any = None, *, weight: Any = None, **options: Any
    ) -> Self:
        """Learn afresh from a path or a DataFrame, whatever the order of its rows.

        `weight` is a column of counts: a row then stands for that many, whose mean reward it has. The other arguments
        are `estc_gym.data.load_log`'s.
        """
        like = options.pop("like", None)
        roles = {"action": action, "reward": reward, "propensity": propensity}
        if options.pop("estimate_propensity", False) and propensity is not None:
            raise ValueError("give propensity or estimate_propensity, not both")
        found, reading = training.read_log(log, roles | options | {"weight": weight})
        with self._lock:
            self._keep(training.fitted(self._knowledge, found, reading, training.typed_labels(log, action), like))
            roles |= {"weight": weight} | {role: options.get(role) for role in ("round", "chosen", "cluster")}
            self._roles = {role: column for role, column in roles.items() if isinstance(column, str | int)}
            self.notes = training.notes_on(self._knowledge, found)
            self._file_options = {name: inputs.plain(options[name]) for name in inputs.OF_THE_FILE if name in options}
        return self

    def update(self, rows: Any, actions: Any, rewards: Any, propensities: Any = None, weights: Any = None) -> Self:
        """Learn from further decisions, in the order of time, whoever made them.

        A refusal changes nothing. After an interruption it can go on, and may have learned some of the rows.
        """
        with self._lock:
            given = Rows.of(rows, self._knowledge.reading())
            updating.update(self._knowledge, given, actions, rewards, propensities, weights, self.notes, self._keep)
        return self

    def add_action(self, action: Any, features: Mapping[str, Any] | None = None) -> Self:
        """It starts from the action with the most similar `features` or, without any, from what all have in common."""
        with self._lock:
            described = dict(self._knowledge.described)
            if features is not None:
                described[cells.tidy(action)] = inputs.records(pd.DataFrame([dict(features)]))[0]
            actions = [*self._knowledge.actions, inputs.plain(action)]
            self._keep(dataclasses.replace(self._knowledge, actions=actions, described=described))
        return self

    def expected_rewards(self, rows: Any) -> pd.DataFrame:
        """A column for each action, on the reward's own scale. NaN before anything has been learned."""
        with self._lock:
            offers = self._offers(rows, None)
            means = np.concatenate([moments[0] for _, moments, _ in offers.chunks()])
            return offers.by_action(self._own_scale(means), np.nan)

    def uncertainty(self, rows: Any) -> pd.DataFrame:
        """The posterior standard deviation of each of `expected_rewards`. NaN for an agent that has no posterior."""
        with self._lock:
            offers = self._offers(rows, None)
            spreads = np.sqrt(np.concatenate([moments[1] for _, moments, _ in offers.chunks()]))
            return offers.by_action(
                np.where(np.isfinite(spreads) & self._knowledge.has_learned, spreads, np.nan), np.nan
            )

    def probabilities(self, rows: Any, available: Any = None) -> pd.DataFrame:
        """The distribution of `decide`, with a column for each action."""
        with self._lock:
            return judging.chances_of(self._offers(rows, available), self._rule())

    def decide(
        self, rows: Any, available: Any = None, *, k: int | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """An `action` for each row, with its `propensity` and `expected_reward`.

        A policy that learned from a row for each item takes such rows too, and gives one decision for each round.

        Args:
            available: For all rows or for each: a list of actions, a boolean for each action, or a dict of those. Or
                the name of a column of lists, or a DataFrame of booleans with a column for each action.
            k: Give each row k different actions, by `rank`. Each is drawn as the first is, from those that remain, and
                its propensity is given the earlier ones.
            seed: Draw from this, and leave the policy's own generator as it is.
        """
        with self._lock:
            return self._decided(self._offers(rows, available), k, seed)[0]

    def effects(self, top: int = 5, *, contrast: bool = False) -> pd.DataFrame:
        """Each action's `top` features: the change in expected reward for one standard deviation.

        Half are those that most set it apart from the other actions, and the rest those that move it most. `contrast`
        adds the effect less the median action's. Where `model` is "curved", these are its best linear account.
        """
        with self._lock:
            if not self._knowledge.has_learned:
                raise ValueError("this policy has learned nothing yet; call fit or update")
            found = effects.effects(self._knowledge, _checks.integer("top", top))
        return found if _checks.flag("contrast", contrast) else found.drop(columns="contrast")

    def evaluate(
        self,
        log: Any,
        action: Any = None,
        reward: Any = None,
        propensity: Any = None,
        *,
        against: Any = None,
        **options: Any,
    ) -> pd.DataFrame:
        """`bench.policy_value` on rows that it has not learned from. The columns default to those given to `fit`.

        `options` are `load_log`'s, such as `cluster`.
        """
        if not isinstance(log, Log):
            estimate = options.pop("estimate_propensity", False)
            roles = {
                "action": action,
                "reward": reward,
                "propensity": False if estimate and propensity is None else propensity,
            }
            found = self._read_like_the_last(log, roles | options, to_judge=True)[0]
            with self._lock:
                log = judging.as_log(self._knowledge, found, estimate)
        elif options.get("cluster") is not None:
            raise ValueError("this log is already loaded, so give cluster= to load_log")
        return policy_value(log, self, against=against)

    def probabilities_on(self, log: Log) -> tuple[Log, np.ndarray]:
        """For `policy_value`: the log with any actions that it lacks, and this policy's probabilities on it."""
        notes: list[str] = []
        with self._lock:
            found = judging.probabilities_on(self._knowledge, self._rule(), log, notes)
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return found

    def save(self, path: str | os.PathLike) -> None:
        """One file of bounded size. It holds a sample of the rows that were learned from, as numbers."""
        with self._lock:
            description, arrays = contents.described(self._knowledge)
            description |= {"min_probability": self.min_probability, "explore": self.explore, "notes": self.notes}
            description |= {"roles": self._roles, "file_options": self._file_options}
            description |= {"generator": self._rng and self._rng.bit_generator.state}
            archive.write(path, description, arrays)

    @classmethod
    def load(cls, path: str | os.PathLike, *, model: Any = None) -> Self:
        """The policy that this or an earlier release saved there.

        It runs no code from the file. So a policy with a model of your own needs that `model` again, unfitted; or a
        list of them, if it had several.
        """
        content = file_bytes(path)
        try:
            description, arrays = archive.read(content)
            policy = cls(min_probability=description["min_probability"], explore=description.get("explore"))
            policy._keep(contents.restored(description, arrays, model))
            policy._rng = contents.generator(description)
            policy._roles = description["roles"]
            policy._file_options = description.get("file_options", {})
            policy.notes = description["notes"]
        except recipes.ModelNeededError as error:
            raise ValueError(f"{str(path)!r} {error}") from error
        except archive.NewerFormatError as error:
            raise ValueError(f"{str(path)!r} is from a newer release: {error}") from error
        except (*_DAMAGE, OSError) as error:
            raise ValueError(f"{str(path)!r} is damaged, or is not a policy file: {error}") from error
        return policy

    def __getstate__(self) -> dict[str, Any]:
        """A copy, since pickle reads it after the lock is released."""
        with self._lock:
            return copy.deepcopy({name: value for name, value in vars(self).items() if name != "_lock"})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=locks.new_lock())

    def _carry_on(self, log: Any, given: dict[str, Any]) -> None:
        """Learn a further log, which may bring new actions."""
        found, options = self._read_like_the_last(log, given | {"estimate_propensity": None})
        with self._lock:
            training.carry_on(self._knowledge, found, options, self._keep)
            self.notes = training.notes_on(self._knowledge, found)

    def _read_like_the_last(self, log: Any, given: dict[str, Any], to_judge: bool = False) -> Any:
        lasting = {name: getattr(self._knowledge.options, name) for name in inputs.LASTING}
        stated = {name: value for name, value in given.items() if value is not None}
        return training.read_log(log, lasting | self._roles | stated, to_judge)

    def _keep(self, knowledge: Knowledge) -> None:
        if knowledge.items is None and (self.min_probability or 0) * max(len(knowledge.actions), 1) > 1 + 1e-12:
            too_much = f"too much for each of {len(knowledge.actions)} actions"
            raise ValueError(f"min_probability is {self.min_probability:g}, {too_much}")
        self._knowledge, self.actions = knowledge, list(knowledge.actions)

    def _rule(self) -> choosing.Rule:
        explore = self.min_probability != 0 if self.explore is None else self.explore
        knowledge = self._knowledge
        if not knowledge.has_learned:
            return choosing.Rule(self.min_probability, False)
        follows_posterior = explore and knowledge.learner.recipe.has_posterior
        has_trials = self.explore is not False and not follows_posterior and knowledge.items is None
        return choosing.Rule(self.min_probability, explore, knowledge.trial_shares(explore) if has_trials else None)

    def _offers(self, rows: Any, available: Any) -> Offers:
        notes: list[str] = []
        offers = self._read_offers(rows, available, {}, notes)[1]
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return offers

    def _read_offers(self, rows: Any, available: Any, options: dict[str, Any], notes: list[str]) -> tuple[Rows, Offers]:
        """A file that cannot be read as it looks is read as the first log was, such as without a header."""
        reading = self._knowledge.reading()
        try:
            read = Rows.of(rows, dataclasses.replace(reading, **options) if options else reading)
            return read, Offers(self._knowledge, read, available, notes)
        except ValueError as error:
            if not isinstance(rows, str | os.PathLike | bytes) or set(self._file_options) <= set(options):
                raise
            try:
                read = Rows.of(rows, dataclasses.replace(reading, **self._file_options | options))
                return read, Offers(self._knowledge, read, available, notes)
            except ValueError:
                raise error from None

    def _decided(self, offers: Offers, k: int | None, seed: int | None) -> tuple[pd.DataFrame, np.ndarray]:
        """The decisions, and their slots."""
        index, offered = offers.index, offers.offered
        n_each = 1 if k is None else _checks.integer("k", k, high=len(offers.actions))
        if offered is not None and (offered.sum(axis=1) < n_each).any():
            raise ValueError(f"k is {k}, but row {index[offered.sum(axis=1).argmin()]!r} has fewer available actions")
        rng = self._rng if seed is None else np.random.default_rng(_checks.integer("seed", seed, low=0))
        # An unseeded policy keeps no generator, which a fork or a copy would share.
        uniforms = (rng or np.random.default_rng()).random((n_each, len(index))).T
        rule = self._rule()
        slots = np.zeros(uniforms.shape, int)
        (chances, rewards) = np.zeros((2, *uniforms.shape))
        for part, moments, sizes in offers.chunks():
            slots[part], chances[part] = rule.drawn(moments, sizes, uniforms[part])
            rewards[part] = moments[0][np.arange(moments.shape[1])[:, None], slots[part]]
        columns = [
            offers.choices.take(offers.action_of(slots).ravel()),
            chances.ravel(),
            self._own_scale(rewards).ravel(),
        ]
        made = pd.DataFrame(dict(enumerate(columns)), index.repeat(n_each) if k else index, copy=False)
        made.columns = _DECISION.view()  # an index of names takes longer to build than a decision to make
        if k is not None:
            made.insert(0, "rank", np.tile(np.arange(1, n_each + 1), len(index)))
        return made, slots

    def _own_scale(self, values: np.ndarray) -> np.ndarray:
        if not self._knowledge.has_learned:
            return np.full(values.shape, np.nan)
        return -values if self._knowledge.options.smaller_is_better else values
