"""The one rule for exploring. It reads means and variances, and nothing else."""

import math

import numpy as np

from agents._compiled import compiled

CURIOSITY = 0.1  # the squared bonus, in standard deviations, of an arm that is as well known as the usual play
PERSISTENCE = 2.5  # a little above the 2 of UCB1, since a pooled posterior can be too sure
INSURANCE = 3.0  # plays that the other arms get together in any case, for each square root of the rounds
LEAST_NEGLECT = 3.0  # the least ratio of variances at which an arm gets such a play
BLIND = 2.0  # the squared lead, in standard deviations, below which the means are not trusted to rank many arms
RECENT = 8  # the usual variance is a mean over about the last eighth of the plays


class Exploration:
    """An upper confidence bound, whose level follows how much less is known of an arm than of the usual play.

        score = mean + sqrt(variance * (CURIOSITY + PERSISTENCE * log(variance / usual variance)))

    Fresh contexts are all about equally well known, so the logarithm vanishes and play is nearly greedy. For arms that
    come back, the ratio is the favourite's plays over this arm's, and grows until the arm is tried again.
    """

    def __init__(self) -> None:
        self.usual_variance = self._usual_lead = 0.0

    def uniform_probability(self, n_fixed: int, n_rounds: int) -> float:
        """Means that lead by less than their doubt rank arms by little but the length of their rows.

        That does no harm among fresh arms or a few fixed ones, but among more fixed arms than rounds it hides the rest.
        """
        if not self.usual_variance or n_rounds >= n_fixed:
            return 0.0
        return max(1 - self._usual_lead / math.sqrt(BLIND * self.usual_variance), 0.0) * (1 - n_rounds / n_fixed)

    def scores(self, moments: np.ndarray, n_arms: int, n_rounds: int) -> np.ndarray:
        neglect = max(n_arms * math.sqrt(n_rounds) / INSURANCE, LEAST_NEGLECT)
        return _scores(moments, self.usual_variance, CURIOSITY, PERSISTENCE, neglect)

    def note_play(self, variance: float, lead: float, n_rounds: int) -> None:
        share = min(RECENT / n_rounds, 1) if self.usual_variance else 1
        self.usual_variance += share * (variance - self.usual_variance)
        self._usual_lead += share * (lead - self._usual_lead)


@compiled("f8(f8[:, ::1])")
def lead_of(moments: np.ndarray) -> float:
    """What uniform play would cost, by the means."""
    best, total = moments[0, 0], 0.0
    for arm in range(moments.shape[1]):
        best = max(best, moments[0, arm])
        total += moments[0, arm]
    return best - total / moments.shape[1]


@compiled("f8[::1](f8[:, ::1], f8, f8, f8, f8)", error_model="numpy")
def _scores(moments: np.ndarray, usual: float, curiosity: float, persistence: float, neglect: float) -> np.ndarray:
    scores = np.empty(moments.shape[1])
    for arm in range(len(scores)):
        mean, variance = moments[0, arm], moments[1, arm]
        ratio = max(variance / usual, 1.0) if usual else 1.0
        # A posterior can be wrong about a reward that it has never seen, so a long neglected arm is tried regardless.
        level = 1e4 if ratio > neglect else curiosity + persistence * math.log(ratio)
        scores[arm] = mean + math.sqrt(variance * level)
    return scores
