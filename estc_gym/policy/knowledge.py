"""What a policy knows: its actions, its encoder and its learner. It takes no lock and draws no decision."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from estc_gym.data import TableOptions
from estc_gym.data.encoding.encoder import Encoder
from estc_gym.data.encoding.rules import Rule
from estc_gym.data.reading import cells
from estc_gym.data.reading.table import Table
from estc_gym.policy import inputs
from estc_gym.policy.inputs import Rows
from estc_gym.policy.items import Items
from estc_gym.policy.learning import totals, trials
from estc_gym.policy.learning.batches import Batch
from estc_gym.policy.learning.design import Shape
from estc_gym.policy.learning.learner import Learner

ROWS_TO_SETTLE = 200  # without a log, a few rows cannot show the columns' scales, so the first are encoded anew
_FEW_ROWS = 32
_GROWTH_SHARE, _MOST_GROWTH_WAIT = 0.05, 2000  # of the rows, between changes of the encoding for what cannot grow
_LARGEST_REWARD = 1e30
_MOST_RATIO = 1e12  # of a reward to the largest so far; the models hold the ratio's square in float32
_ROWS_TO_JUDGE = 30


class Outcomes(NamedTuple):
    """A `Batch` without its features."""

    actions: np.ndarray
    rewards: np.ndarray
    propensities: np.ndarray
    weights: np.ndarray

    def given_ranks(self, table: Table) -> "Outcomes":
        """A later choice's propensity is given the earlier ones, so it says nothing of the logger's bias."""
        return self._replace(propensities=np.where(table.row_ranks() > 1, np.nan, self.propensities))


@dataclass
class Knowledge:
    """To change its actions, make another with `dataclasses.replace`.

    Attributes:
        described: Each action's own features, by its label.
        first_rows: The rows as they were given and their outcomes, until the encoding is settled; then None.
    """

    learner: Learner
    actions: list[Any]
    described: dict[str, dict[str, Any]]
    options: TableOptions = field(default_factory=TableOptions)
    encoder: Encoder = field(default_factory=Encoder)
    items: Items | None = None
    first_rows: tuple[list[dict[str, Any]], Outcomes] | None = None

    def __post_init__(self) -> None:
        self.labels = list(map(cells.tidy, self.actions))
        if len(set(self.labels)) < len(self.labels) or None in self.actions:
            raise ValueError(f"actions must be different labels, got {self.actions}")
        self.coder = Rule("action", False, self.labels)
        self.choices = pd.Series(self.actions).array
        n_arms = len(self.labels) if self.items is None else self.items.n_arms(len(self.labels))
        self._matrix = np.zeros((n_arms, 0))
        if self.described:
            rows = [self.described.get(label, {}) for label in self.labels]
            self._matrix = inputs.action_matrix(rows + [{}] * (n_arms - len(rows)))

    @property
    def has_learned(self) -> bool:
        return self.learner.n_rows > 0

    @property
    def shape(self) -> Shape:
        return Shape(len(self.encoder.names), self._matrix, [] if self.items is None else self.items.places)

    @cached_property
    def most_labels(self) -> int:
        """Of a column. What cannot grow may hold a square matrix for each action."""
        return 2**15 if self.learner.recipe.can_grow else 256

    def reading(self) -> TableOptions:
        return dataclasses.replace(self.options, sparse=True) if self.encoder.has_entries else self.options

    def features(self, rows: Rows, notes: list[str]) -> Any:
        is_few = rows.is_plain and len(rows.frame) <= _FEW_ROWS
        if is_few and (quick := self.encoder.transform_few(rows.frame)) is not None:
            return quick
        return self.encoder.transform(rows.table, rows.options, notes if self.first_rows is None else [])

    def learn(
        self, rows: Rows, outcomes: Outcomes, is_ordered: bool, notes: list[str], keep: Callable[["Knowledge"], None]
    ) -> None:
        """Everything that can refuse the rows comes before anything is changed.

        If learning is interrupted, all is as before, except that the model may have learned some of the rows. Since it
        may then have their new features and actions, this is first handed to `keep` with those.
        """
        self.check_rewards(outcomes.rewards)
        if self.first_rows is not None and rows.table.block is None:
            is_first = not self.has_learned
            self._learn_afresh(rows, outcomes, self.first_rows, notes)
            if is_first and (remark := totals.remark(outcomes.rewards, outcomes.weights, outcomes.actions)):
                notes.append(remark)
            return
        n_notes = len(rows.table.notes)
        if self.first_rows is not None and not self.has_learned:
            encoder = Encoder.fit(rows.table, [], rows.options, self.most_labels)
        else:
            encoder = self.encoder.partial_fit(rows.table, rows.options, self._may_grow(len(outcomes.actions)))
        features = encoder.transform(rows.table, rows.options, [])
        if self.items is not None:
            features = self.items.filled(features, outcomes.actions, rows)
        shape = dataclasses.replace(self.shape, width=len(encoder.names))
        learner = self.learner.branch()
        if self.has_learned and learner.recipe.can_grow:
            learner.current(shape)
            vars(self).update(learner=learner.branch(), encoder=encoder, first_rows=None)
            keep(self)
        learner.add(Batch(features, *outcomes), shape, is_ordered)
        vars(self).update(learner=learner, encoder=encoder, first_rows=None)
        notes += [note for note in rows.table.notes[n_notes:] if note not in notes]

    def check_rewards(self, rewards: np.ndarray) -> None:
        learner, at = self.learner, int(np.abs(rewards).argmax())
        usual = learner.reach if learner.n_rows >= _ROWS_TO_JUDGE else 0.0
        if abs(rewards[at]) > min(_MOST_RATIO * usual or _LARGEST_REWARD, _LARGEST_REWARD):
            beside = f" beside the largest so far, {usual:g}" if usual else ""
            raise ValueError(f"the reward of row {at}, of size {abs(rewards[at]):g}, is too large to learn{beside}")

    def moments(self, features: Any, actions: np.ndarray | None) -> np.ndarray:
        """Means and variances: (2, rows) for an action in each row, or (2, rows, actions) for None."""
        n_rows, n_actions = features.shape[0], len(self.labels)
        if not n_actions:
            raise ValueError("this policy has no actions yet; call fit, or make it with actions=[...]")
        if not self.has_learned:
            return np.zeros((2, n_rows) if actions is not None else (2, n_rows, n_actions))
        fitted = self.learner.current(self.shape)
        counts = self.learner.counts
        moments = fitted.moments(features, actions)
        if len(counts) == len(self._matrix) and counts.all():
            return moments
        is_tried = np.append(counts > 0, np.zeros(len(self._matrix) - len(counts), bool))
        if actions is not None:
            new = np.flatnonzero(~is_tried[actions])
            moments[:, new] = self._of_untried(features[new], actions[new], moments[:, new], is_tried)
            return moments
        for action in np.flatnonzero(~is_tried[:n_actions]):
            moments[:, :, action] = self._of_untried(features, np.full(n_rows, action), moments[:, :, action], is_tried)
        return moments[:, :, :n_actions]

    def trial_shares(self, explore: bool) -> np.ndarray | None:
        """See `trials.trial_shares`; None if no action is new. Without `explore`, none of the first log's is."""
        known = self.learner.counts
        counts = np.append(known, np.zeros(len(self.labels) - len(known)))
        if not trials.are_new(counts).any():
            return None
        rows = self.learner.sample.whole(0)[0]
        shares = trials.trial_shares(counts, rows)
        if not explore and self.first_rows is None:
            shares[rows.actions[: self.learner.sample.n_steady]] = 0
        return shares

    def _of_untried(self, features: Any, actions: np.ndarray, own: np.ndarray, is_tried: np.ndarray) -> np.ndarray:
        """They start from the tried action with the most similar features or, without any, from what all share."""
        fitted = self.learner.current(self.shape)
        tried = np.flatnonzero(is_tried)
        means, variances = own
        if not self.learner.recipe.has_posterior:
            means, variances = fitted.moments(features, None)[0][:, tried].mean(axis=1), np.full(len(means), np.inf)
        if self._matrix.shape[1] and len(actions):
            distinct, places = np.unique(actions, return_inverse=True)
            nearest = np.array(
                [np.square(self._matrix[tried] - self._matrix[one]).sum(axis=1).argmin() for one in distinct]
            )
            is_described = np.array([one < len(self.labels) and self.labels[one] in self.described for one in distinct])
            means = np.where(is_described[places], fitted.moments(features, actions, tried[nearest][places])[0], means)
        return np.array([means, variances])

    def _may_grow(self, n_new: int) -> bool:
        learner = self.learner
        wait = min(_GROWTH_SHARE * learner.n_rows, _MOST_GROWTH_WAIT)
        return learner.recipe.can_grow or learner.n_rows + n_new - learner.made_at >= wait

    def _learn_afresh(
        self, rows: Rows, outcomes: Outcomes, first: tuple[list[dict[str, Any]], Outcomes], notes: list[str]
    ) -> None:
        records = None
        if first[0] or len(rows.frame) < ROWS_TO_SETTLE:
            records = [*first[0], *inputs.records(rows.frame)]
            rows = Rows(pd.DataFrame(records, range(len(records))), rows.options)
            outcomes = Outcomes(*map(np.concatenate, zip(first[1], outcomes, strict=True)))
        encoder = Encoder.fit(rows.table, list(range(len(rows.table.names))), rows.options, self.most_labels)
        learner = Learner(self.learner.recipe, self.learner.seed)
        batch = Batch(encoder.transform(rows.table, rows.options, []), *outcomes)
        learner.add(batch, dataclasses.replace(self.shape, width=len(encoder.names)), is_ordered=False)
        first_rows = (records, outcomes) if records is not None and len(records) < ROWS_TO_SETTLE else None
        vars(self).update(learner=learner, encoder=encoder, first_rows=first_rows)
        notes[:] = rows.table.notes


def no_outcomes() -> Outcomes:
    return Outcomes(np.zeros(0, int), *np.zeros((3, 0)))
