"""The agent: it believes, and then chooses."""

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from agents import _checks
from agents.adaptive.beliefs.catalogue import Catalogue
from agents.adaptive.exploring import Exploration, lead_of
from agents.adaptive.findings import findings
from agents.adaptive.forgetting import Memories
from agents.adaptive.history import History, Rounds
from agents.base import Agent, ManyRounds
from agents.contexts.blocks import Block
from agents.contexts.offers import Arms, Offer, OfferReader, repeats_one_row
from agents.contexts.reading import content_of
from agents.estimation.sparse_rows import SparseVector

MOST_ARMS = 50_000
WAITING_SHARE, MOST_WAITING = 1 / 64, 32  # of the rounds so far: ordinary ones may wait, to be learned together
SURPRISE = 2.5  # a reward that is this many standard deviations off is learned at once
# Many rounds are learned in steps, as shares of those so far, so that beliefs are judged on rounds new to them.
STEADY_STEP = 1 / 4
CHANGING_STEP = 1 / 64
LEAST_STEP = 16
MOST_STEP = 2048


class AdaptiveESTC(Agent):
    """Averages the posteriors of sparse, low-rank, ridge and kernel models, with long and short memories.

    It needs nothing but the spaces. This is the project's own method, and has no regret proof.

    Args:
        groups: Optionally a group label for each feature, which adds the belief that few of those groups matter.
            It is used where each arm has a row of its own.
        one_arm_pays: Whether rewards have two values, and exactly one arm has the higher in each round, as a label
            does. It is used where one row serves all arms.

    Attributes:
        findings_: Whether the leading `model` is "linear" or "curved"; the best linear account's `norm` with its
            `support` or `rank`; the `noise_std`; each kind's `weights`; and the rounds at which it saw `changes`.
    """

    plays_jointly = True
    _any_form_from = 0
    _coefficients: np.ndarray | SparseVector | None
    _memories: Memories | None
    _asked: tuple[bytes, Offer, np.ndarray] | None
    _last_read: tuple[list[object], Arms] | None = None

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        groups: ArrayLike | None = None,
        one_arm_pays: bool = False,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        layout = self.layout
        if layout.n_arms > MOST_ARMS:
            raise ValueError(f"adaptive-estc takes at most {MOST_ARMS:,} arms, but there are {layout.n_arms:,}")
        self._groups = groups
        self._one_arm_pays = _checks.switch("one_arm_pays", one_arm_pays)
        self._coefficients = None
        self._start(in_blocks=False)

    @property
    def findings_(self) -> dict[str, object]:
        reads_labels = self._catalogue.reads_labels and not (self._memories and self._memories.units.n_outcomes > 2)
        return findings(self._memories) | {"one_arm_pays": reads_labels}

    @property
    def coefficients(self) -> np.ndarray | SparseVector:
        """The best linear account. What is set here replaces the beliefs' means until the next round is learned."""
        if self._coefficients is not None:
            return self._coefficients
        if self._memories is None:
            return self.layout.form.zero_coefficients()
        return self._reader.as_coefficients(*self._memories.slopes())

    @coefficients.setter
    def coefficients(self, value: np.ndarray | SparseVector) -> None:
        self._coefficients = value

    def uncertainty(self, contexts: object) -> np.ndarray:
        """Each arm's posterior standard deviation, in the reward's units; 1 before the first reward."""
        arms = self._read(contexts)
        return np.sqrt(self._view(arms)[1][1]).reshape(arms.shape[:-1])

    def scores(self, arms: Arms) -> np.ndarray:
        moments = self._view(arms)[1]
        if self._coefficients is not None:
            moments = np.array([self._estimated_values(arms).ravel(), moments[1]])
        return self._exploration.scores(moments, arms.shape[-2], self._n_remembered()).reshape(arms.shape[:-1])

    def uniform_probability(self) -> float:
        n_fixed = self.layout.n_arms if self._reader.n_items else 0
        return self._exploration.uniform_probability(n_fixed, self._n_remembered())

    def learn(self, arms: Arms, action: int | np.ndarray, reward: float | np.ndarray) -> None:
        if self._memories is None and repeats_one_row(arms, self.layout.n_arms):
            self._start(in_blocks=True)
        elif self._memories and not self._reader.can_read(arms):
            self._leave_blocks(self._memories.history)
        offer, moments = self._view(arms)
        self._asked = self._coefficients = None
        history = self._memories.history if self._memories else History(offer.rows)
        history.show(offer.rows, self.rng)
        n, exploration = self._n_remembered(), self._exploration
        noise = self._memories.noise if self._memories else 0.0
        for candidate, paid in self._reader.plays(arms, action, reward):
            history.add_one(offer, candidate, self._reader.note_play(offer, candidate), paid, self.n_updates - 1)
            mean = moments.item(0, candidate)
            variance = moments.item(1, candidate)
            exploration.note_play(variance, lead_of(moments), n)
            self._news += max(variance / (exploration.usual_variance or 1.0), 1.0)
            is_new = history.note_outcome(paid)
            if is_new:  # the units change
                exploration.usual_variance = 0.0
            if is_new or abs(paid - mean) >= SURPRISE * noise:
                self._news += MOST_WAITING
        if self._news >= min(WAITING_SHARE * n, MOST_WAITING):
            self._catch_up(history)

    def _read(self, contexts: object) -> Arms:
        """A compact round is slow to check, and `update` usually gets the one that `act` had."""
        content = content_of(contexts) if self.layout.form.is_compact else None
        if content is None:
            return super()._read(contexts)
        if self._last_read is None or self._last_read[0] != content:
            self._last_read = content, super()._read(contexts)
        return self._last_read[1]

    def _start(self, in_blocks: bool) -> None:
        self._reader = OfferReader(self.layout.form, self.layout.n_arms, self.layout.n_agents, in_blocks)
        self._catalogue = Catalogue(self._reader, self._groups, self._one_arm_pays)
        self._memories = self._asked = None
        self._exploration, self._news = Exploration(), 0.0

    def _leave_blocks(self, history: History) -> None:
        """The rounds only seemed to give each arm a block of features, so they are learned again as plain rows."""
        rounds = history.between(history.first, history.end)
        rounds = rounds._replace(offer=self._reader.out_of_blocks(rounds.offer))
        plain = History(rounds.offer.rows)
        plain.outcomes = history.outcomes
        plain.add(rounds, history.time_of(history.first) + np.arange(len(rounds.rewards)))
        self._start(in_blocks=False)
        self._catch_up(plain)

    def _estimated_values(self, arms: Arms) -> np.ndarray:
        if self._coefficients is not None:
            return super()._estimated_values(arms)
        return self._view(arms)[1][0].reshape(arms.shape[:-1]).copy()

    def _learn_many(self, rounds: ManyRounds) -> None:
        if not self.layout.form.is_compact:  # a subclass sees each round
            super()._learn_many(rounds)
            return
        rows, arms, rewards, weights, outcomes, is_ordered = rounds
        self._asked = self._coefficients = None
        history = self._memories.history if self._memories else History(rows)
        for outcome in outcomes:
            history.note_outcome(outcome)
        first = 0
        while first < len(rows):
            step = int((CHANGING_STEP if is_ordered else STEADY_STEP) * self._n_remembered()) + LEAST_STEP
            end = min(first + min(step, MOST_STEP), len(rows))
            offer = self._reader.pairs(rows.between(first, end), arms[first:end])
            history.show(offer.rows, self.rng)
            history.add(Rounds(offer, rewards[first:end], weights[first:end]), self.n_updates + np.arange(first, end))
            self._catch_up(history, is_ordered)
            first = end
        self.n_updates += len(rows)

    def _posterior_many(self, rows: Block, arms: np.ndarray | None) -> np.ndarray:
        if not self.layout.form.is_compact:
            return super()._posterior_many(rows, arms)
        return self._posterior(self._reader.pairs(rows, arms))

    def _posterior(self, offer: Offer) -> np.ndarray:
        if self._memories is None:
            return np.array([[0.0], [1.0]]).repeat(len(offer.owners), axis=1)
        return self._memories.posterior(offer)

    def _view(self, arms: Arms) -> tuple[Offer, np.ndarray]:
        """The round and its posterior, which `learn` takes over from `act`."""
        key = arms.tobytes()
        if self._asked is None or self._asked[0] != key:
            offer = self._reader.read(arms)
            self._asked = key, offer, self._posterior(offer)
        return self._asked[1:]

    def _catch_up(self, history: History, may_change: bool = True) -> None:
        self._news = 0.0
        if self._memories is None:
            self._memories = Memories(self._catalogue, history, self.rng)
        else:
            self._memories.learn(may_change)

    def _n_remembered(self) -> int:
        return self._memories.history.end - self._memories.leader.start if self._memories else 1
