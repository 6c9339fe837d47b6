"""The class that users hold."""

import dataclasses
import os
import warnings
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from agents import registry
from estc_gym import _checks
from estc_gym.bench.planning.arguments import AgentChoice, parse_agent
from estc_gym.data import Log, TableOptions, load_log
from estc_gym.data.encoding.encoder import Encoder, Rule
from estc_gym.data.encoding.features import encode
from estc_gym.data.reading import cells
from estc_gym.data.reading.in_memory import from_frame
from estc_gym.data.reading.sources import file_bytes
from estc_gym.offline.policies import action_index, policy_value
from estc_gym.policy import choosing, inputs, storage
from estc_gym.policy.learner import Batch, Learner, check_agent

_ROWS_TO_FIX_THE_ENCODER = 200
_DECISION = pd.Index(["action", "propensity", "expected_reward"])
_USUAL_LEAST, _USUAL_EXPLORATION = 0.02, 0.1


class Policy:
    """Learns from a log or from nothing, and decides for new rows, whose columns it matches by name.

    Args:
        agent: As in `bench.compare`: a name, "name:key=value" or (name, {key: value}).
        actions: Needed to start without a log; with one, any that it lacks.
        action_features: A DataFrame with a row for each action, by its label. Similar actions learn from each other.
        min_probability: Each available action's least probability; by default 0.02, or 0.1 in all if that is less.

    Attributes:
        actions: The labels, in the order of `probabilities`' columns.
        notes: What `fit` did with the log.
    """

    def __init__(
        self,
        agent: AgentChoice = "adaptive-estc",
        *,
        actions: Iterable[Any] | None = None,
        action_features: pd.DataFrame | None = None,
        min_probability: float | None = None,
        seed: int | None = None,
    ) -> None:
        entrant = parse_agent(agent)
        self._agent = _checks.one_of("agent", entrant.id, registry.names()), entrant.args
        check_agent(*self._agent)
        self.min_probability = None if min_probability is None else _checks.number("min_probability", min_probability)
        self._rng = np.random.default_rng(None if seed is None else _checks.integer("seed", seed, low=0))
        self._seed, self.notes = int(self._rng.integers(2**32)), list[str]()
        self._options, self._roles = TableOptions(), dict[str, Any]()
        self._encoder: Encoder | None = None
        self._first_rows: list[dict[str, Any]] | None = []  # kept as given, until the encoder is fixed
        table = pd.DataFrame() if action_features is None else action_features
        self._described = dict(zip(map(cells.tidy, table.index), inputs.records(table), strict=True))
        listed = list(table.index if actions is None else [actions] if isinstance(actions, str) else actions)
        self._start(list(map(inputs.plain, [*listed, *(one for one in table.index if one not in listed)])), [])

    def fit(self, log: Any, action: Any, reward: Any, propensity: Any = None, **options: Any) -> Self:
        """Learn afresh from a path or a DataFrame. The arguments are `estc_gym.data.load_log`'s."""
        found = load_log(log, action, reward, propensity, **options)
        if found.encoder is None:
            raise ValueError("a Policy needs a log with named, dense columns")
        given = (
            log[action].dropna().unique()
            if isinstance(log, pd.DataFrame) and isinstance(action, str) and action in log
            else []
        )
        # A DataFrame's labels keep their type, and so do those given at the start.
        values = {cells.tidy(one): inputs.plain(one) for one in [*given, *self.actions]}
        actions = [values.get(label, label) for label in dict.fromkeys([*self._labels, *found.labels])]
        places = np.array(list(map([*map(cells.tidy, actions)].index, found.labels)))
        self._start(actions, [Batch(found.features, places[found.actions], found.rewards, found.propensities)])
        self._options = TableOptions.of({name: options[name] for name in inputs.LASTING if name in options})
        self._encoder, self._first_rows = Encoder(found.encoder.rules, self._options), None
        roles = {"action": action, "reward": reward, "propensity": propensity}
        self._roles = {role: column for role, column in roles.items() if isinstance(column, str | int)}
        unused = [f"left out, since they vary by arm: {found.arm_feature_names}"] * bool(found.arm_feature_names)
        self.notes = found.notes + unused
        _ = self._learner.agent  # the wait belongs here, not in the first decision
        return self

    def update(self, rows: Any, actions: Any, rewards: Any) -> Self:
        """Learn from further decisions, whoever made them."""
        frame, table = inputs.as_frame(rows, self._options)
        codes, names = pd.factorize(inputs.aligned("actions", actions, frame.index), use_na_sentinel=False)
        taken = np.array([action_index(name, self._labels) for name in names], int)[codes]
        if not len(frame):
            return self
        paid = inputs.as_rewards(inputs.aligned("rewards", rewards, frame.index), self._options)
        unknown = np.full(len(frame), np.nan)
        if self._first_rows is None:
            self._learner.add(Batch(self._encoded(frame, table), taken, paid, unknown))
        else:
            self._refit_encoder(frame, Batch(unknown, taken, paid, unknown))
        self._mixing = choosing.borrowing(self._action_matrix, self._learner.counts)
        return self

    def add_action(self, action: Any, features: Mapping[str, Any] | None = None) -> Self:
        """It starts from the actions with similar `features` or, without any, from the mean of all."""
        described, before = dict(self._described), self._described
        if features is not None:
            described[cells.tidy(action)] = inputs.records(pd.DataFrame([dict(features)]))[0]
        try:
            self._described = described
            self._start([*self.actions, inputs.plain(action)], self._learner.batches)
        except ValueError:
            self._described = before
            raise
        return self

    def expected_rewards(self, rows: Any) -> pd.DataFrame:
        """A column for each action, on the reward's own scale. NaN before anything has been learned."""
        frame, table = inputs.as_frame(rows, self._options)
        return pd.DataFrame(self._own_scale(self._expected(frame, table)), frame.index, self.actions)

    def probabilities(self, rows: Any, available: Any = None) -> pd.DataFrame:
        """The distribution of `decide`, with a column for each action."""
        frame, table = inputs.as_frame(rows, self._options)
        offered = choosing.availability(available, frame, self._labels)
        return pd.DataFrame(self._chances(self._expected(frame, table), offered), frame.index, self.actions)

    def decide(
        self, rows: Any, available: Any = None, *, k: int | None = None, seed: int | None = None
    ) -> pd.DataFrame:
        """An `action` for each row, with its `propensity` and `expected_reward`.

        Args:
            available: A list of actions, a list for each row, the name of a column of such lists, or a DataFrame of
                booleans with a column for each action.
            k: Give each row k different actions, by `rank`. Each is drawn as the first is, from those that remain, and
                its propensity is given the earlier ones.
            seed: Draw from this, and leave the policy's own generator as it is.
        """
        frame, table = inputs.as_frame(rows, self._options)
        offered, expected = choosing.availability(available, frame, self._labels), self._expected(frame, table)
        n_slots, everyone = 1 if k is None else _checks.integer("k", k, high=len(self.actions)), np.arange(len(frame))
        if offered is not None and (offered.sum(axis=1) < n_slots).any():
            raise ValueError(
                f"k is {k}, but row {frame.index[offered.sum(axis=1).argmin()]!r} has fewer available actions"
            )
        rng = self._rng if seed is None else np.random.default_rng(_checks.integer("seed", seed, low=0))
        taken, chances = np.zeros((len(frame), n_slots), int), np.zeros((len(frame), n_slots))
        for slot in range(n_slots):
            if slot:
                offered = np.ones(expected.shape, bool) if offered is None else offered
                offered[everyone, taken[:, slot - 1]] = False
            every = self._chances(expected, offered)
            taken[:, slot] = choosing.draw(every, rng)
            chances[:, slot] = every[everyone, taken[:, slot]]
        rewards = self._own_scale(expected[everyone[:, None], taken])
        columns = [self._choices.take(taken.ravel()), chances.ravel().clip(max=1), rewards.ravel()]
        decisions = pd.DataFrame(
            dict(enumerate(columns)), frame.index.repeat(n_slots) if k else frame.index, copy=False
        )
        decisions.columns = _DECISION.view()  # an index of names takes longer to build than a decision to make
        if k is not None:
            decisions.insert(0, "rank", np.tile(np.arange(1, n_slots + 1), len(frame)))
        return decisions

    def effects(self, top: int = 5) -> pd.DataFrame:
        """Each action's `top` features: the change in expected reward for one standard deviation.

        Where `model` is "curved", these are the best linear account of it, and not the model.
        """
        if self._encoder is None:
            raise ValueError("this policy has learned nothing yet; call fit or update")
        agent, names, top = self._learner.agent, self._encoder.names, _checks.integer("top", top)
        theta = agent.theta_[: len(names)] if self._mixing is None else agent.theta_[: len(names)] @ self._mixing
        effects = self._own_scale(theta * self._learner.latest(20_000).features.std(axis=0)[:, None])
        model = getattr(agent, "findings_", {}).get("model") or "linear"
        rows = [
            (action, names[feature], own[feature], model)
            for action, own in zip(self.actions, effects.T, strict=True)
            for feature in np.argsort(-np.abs(own))[:top]
            if own[feature]
        ]
        return pd.DataFrame(rows, columns=["action", "feature", "effect", "model"])

    def evaluate(
        self, log: Any, action: Any = None, reward: Any = None, propensity: Any = None, **options: Any
    ) -> pd.DataFrame:
        """`bench.policy_value` on rows that it has not learned from. The columns default to those given to `fit`."""
        if not isinstance(log, Log):
            given = {"action": action, "reward": reward, "propensity": propensity}
            usual = self._roles | ({"propensity": None} if options.get("estimate_propensity") else {})
            roles: dict[str, Any] = {
                role: usual.get(role) if column is None else column for role, column in given.items()
            }
            lasting = {name: getattr(self._options, name) for name in inputs.LASTING}
            log = load_log(log, **roles, like=self._encoder or Encoder([]), **lasting | options)
        return policy_value(log, self)

    def probabilities_on(self, log: Log) -> tuple[Log, np.ndarray]:
        """For `policy_value`: the log with any actions that it lacks, and this policy's probabilities on it."""
        own = Rule("action", False, self._labels)
        known = [max(own.code(label), own.code(label.removeprefix("'"))) for label in log.labels]
        absent = [index for index in range(len(self.actions)) if index not in known]
        log, order = log.with_actions([self._labels[index] for index in absent]), np.array(known + absent)
        offered = None
        if log.available is not None:
            offered = np.zeros((len(log.actions), len(self.actions)), bool)
            offered[:, order[order >= 0]] = log.available[:, order >= 0]
            offered[~offered.any(axis=1)] = True
        encoder = self._encoder or Encoder([])
        features = encoder.translate(log.features, log.encoder or Encoder([]))
        return log, self._chances(self._expected_of(features), offered)[:, order] * (order >= 0)

    def save(self, path: str | os.PathLike) -> None:
        """One file, which holds the rows that were learned from, as numbers."""
        description = {
            "agent": self._agent,
            "actions": self.actions,
            "action_features": self._described,
            "min_probability": self.min_probability,
            "seed": self._seed,
            "generator": self._rng.bit_generator.state,
            "columns": None if self._encoder is None else list(map(dataclasses.asdict, self._encoder.rules)),
            "options": {name: inputs.plain(getattr(self._options, name)) for name in inputs.LASTING},
            "roles": self._roles,
            "first_rows": self._first_rows,
            "notes": self.notes,
        }
        storage.write(path, description, self._learner.batches)

    @classmethod
    def load(cls, path: str | os.PathLike) -> Self:
        """It learns the stored rows again, which takes as long as it first did, and runs no code from the file."""
        content = file_bytes(path)
        try:
            stored, batches = storage.read(content)
            name, arguments = stored["agent"]
            policy = cls(
                (_checks.one_of("agent", name, registry.names()), arguments), min_probability=stored["min_probability"]
            )
            policy._seed, policy._rng.bit_generator.state = stored["seed"], stored["generator"]
            policy._described, policy._options = stored["action_features"], TableOptions.of(stored["options"])
            policy._roles, policy._first_rows, policy.notes = stored["roles"], stored["first_rows"], stored["notes"]
            if stored["columns"] is not None:
                policy._encoder = Encoder([Rule(**rule) for rule in stored["columns"]], policy._options)
            if batches and (policy._encoder is None or len(policy._encoder.names) != batches[0].features.shape[1]):
                raise ValueError("its columns do not fit its rows")
            policy._start(stored["actions"], batches)
        except storage.NewerFormatError as error:
            raise ValueError(f"{str(path)!r} is from a newer release: {error}") from error
        except (
            zipfile.BadZipFile,
            zlib.error,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            EOFError,
            RuntimeError,
            OSError,
        ) as error:
            raise ValueError(f"{str(path)!r} is damaged, or is not a policy file: {error}") from error
        _ = policy._learner.agent
        return policy

    def _start(self, actions: list[Any], batches: list[Batch]) -> None:
        labels = list(map(cells.tidy, actions))
        if len(set(labels)) < len(labels) or None in actions:
            raise ValueError(f"actions must be different labels, got {actions}")
        if (self.min_probability or 0) * max(len(labels), 1) > 1 + 1e-12:
            raise ValueError(f"min_probability is {self.min_probability:g}, too much for each of {len(labels)} actions")
        self._action_matrix = inputs.action_matrix([self._described.get(label, {}) for label in labels])
        self.actions, self._labels, self._choices = actions, labels, pd.Series(actions).array
        self._learner = Learner(*self._agent, len(labels), self._seed, batches)
        self._mixing = choosing.borrowing(self._action_matrix, self._learner.counts) if batches else None

    def _refit_encoder(self, frame: pd.DataFrame, new: Batch) -> None:
        """Without a log, a few rows cannot show the columns' scales and categories. So the first are encoded anew."""
        rows = [*(self._first_rows or []), *inputs.records(frame)]
        table = from_frame(pd.DataFrame(rows, range(len(rows))), self._options)
        found = encode(table, list(range(len(table.names))), self._options, may_be_none=True)
        earlier = [batch[1:] for batch in self._learner.batches]
        self._start(self.actions, [Batch(found.values, *map(np.concatenate, zip(*earlier, new[1:], strict=True)))])
        self._encoder, self.notes = found.encoder, table.notes
        self._first_rows = rows if len(rows) < _ROWS_TO_FIX_THE_ENCODER else None

    def _encoded(self, frame: pd.DataFrame, table: Any) -> np.ndarray:
        notes: list[str] = []
        encoder = self._encoder or Encoder([])
        features = encoder.apply_to_frame(frame, notes) if table is None else encoder.apply(table, notes)
        for note in notes if self._first_rows is None else ():
            warnings.warn(note, stacklevel=4)
        return features

    def _expected(self, frame: pd.DataFrame, table: Any) -> np.ndarray:
        return self._expected_of(self._encoded(frame, table))

    def _expected_of(self, features: np.ndarray) -> np.ndarray:
        if not self.actions:
            raise ValueError("this policy has no actions yet; call fit, or make it with actions=[...]")
        if not self._learner.batches:
            return np.zeros((len(features), len(self.actions)))
        expected = self._learner.expected_rewards(features)
        return expected if self._mixing is None else expected @ self._mixing

    def _own_scale(self, values: np.ndarray) -> np.ndarray:
        if not self._learner.batches:
            return np.full(values.shape, np.nan)
        return -values if self._options.smaller_is_better else values

    def _chances(self, expected: np.ndarray, offered: np.ndarray | None) -> np.ndarray:
        usual = min(_USUAL_LEAST, _USUAL_EXPLORATION / len(self.actions))
        least = usual if self.min_probability is None else self.min_probability
        return choosing.probabilities(expected, offered, least, self._learner.counts)
