"""When a mixture's fits are scored, refitted and suspended. It trades time for regret."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from agents._support import checks
from agents.models.engine.evidence import Evidence
from agents.models.engine.fit import Fit
from agents.models.engine.history import History
from agents.models.engine.mixture import Member, Mixture
from agents.models.engine.noise import Noise


@dataclass(frozen=True)
class RefitSchedule:
    """A growth is the factor by which the rounds grow between two events.

    Attributes:
        scoring_growth, most_unscored: Between scorings; and the most rounds between them.
        burst, reserve_growth: A model can forecast the leader's plays well and yet choose badly, which shows only once
            it leads. So scoring comes at once if the errors exceed twice the usual by those of `burst` rounds, and a
            former leader stays within reach for that growth.
        leading: The weight of a leader.
        least_inactive_wait: The rounds between refits of an inactive fit.
        inactive_growth, most_growth: The least between refits of an inactive fit, and the most for any.
        rounds_to_settle: Structures stop moving, so after this many rounds for each arm, refits are half as frequent.
        suspended_below, resumed_at: The log-weights at which a fit is suspended, and with which it resumes.
        suspension_growths: The least and the most. It is suspended for longer the worse it did.
        prompt_wait: No fit waits for more rounds than a full history has. While the errors have grown, an active one
            waits for at most this share of those.
        most_tested, least_gain: Once rounds are pooled, a refit replaces an active fit only if it forecasts the latest
            rounds, up to that share of the history, better than the model did by this many nats.
        tests_before_resuming: Whether a curved fit stays suspended while the linear ones' errors have no pattern.
    """

    scoring_growth: float = 1.1
    most_unscored: int = 4096
    burst: float = 30.0
    reserve_growth: float = 3.0
    leading: float = 0.5
    least_inactive_wait: int = 20
    inactive_growth: float = 1.5
    most_growth: float = 2.5
    rounds_to_settle: int = 250
    suspended_below: float = -9.0
    resumed_at: float = -5.0
    suspension_growths: tuple[float, float] = (2.0, 4.0)
    prompt_wait: float = 0.24
    most_tested: float = 1 / 16
    least_gain: float = 2.0
    tests_before_resuming: bool = True

    @classmethod
    def with_growth(cls, growth: float) -> "RefitSchedule":
        """Refits each time that the rounds have grown by that factor."""
        if checks.number("refit_growth", growth) < 1:
            raise ValueError(f"refit_growth must be at least 1, got {growth!r}")
        return cls(scoring_growth=growth, most_growth=1.0, burst=math.inf, least_inactive_wait=0)

    def is_due(self, mixture: Mixture) -> bool:
        wait = min((self.scoring_growth - 1) * (mixture.scored_to - mixture.start), self.most_unscored)
        wait = max(wait, self._least_wait(mixture))
        n_unscored = mixture.end - mixture.scored_to
        is_failing = mixture.unscored_squares > (2 * n_unscored + self.burst) * mixture.noise**2
        return n_unscored >= wait or is_failing

    def score(self, mixture: Mixture, history: History, unit: float, noise: Noise | None) -> None:
        """Weigh the fits anew, and suspend those that are far behind."""
        if mixture.end == mixture.scored_to:
            return
        n = mixture.end - mixture.start
        least, most = self.suspension_growths
        for one in mixture.score(history, unit, noise):
            if one.weight > self.leading:
                one.reserved_to = self.reserve_growth * n
            if n < one.reserved_to:
                one.log_weight = max(one.log_weight, self.suspended_below)
            if one.log_weight < self.suspended_below and not _is_final(one, mixture):
                growth = min(max(math.sqrt(one.log_weight / self.suspended_below), least), most)
                one.resumes_at = n * growth
        mixture.weigh()

    def refit(self, mixture: Mixture, evidence: Evidence, capacity: int, everyone: bool) -> None:
        """Those that are due, where the history has that `capacity`. It must follow `score`."""
        n = mixture.end - mixture.start
        for one in mixture.members:
            waited = (n - one.fitted_to) / capacity
            is_urgent = waited >= self.prompt_wait and mixture.is_active(one) and evidence.errors_have_grown
            is_overdue = waited >= 1 or is_urgent
            if _is_final(one, mixture) or (n < one.resumes_at and not (everyone or is_overdue)):
                continue
            growth = one.fit.traits.growth
            if not mixture.is_active(one):
                growth = max(growth, self.inactive_growth)
            growth = min(
                growth + (growth - 1) * n / (self.rounds_to_settle * evidence.schema.n_groups), self.most_growth
            )
            least = one.fitted_to + (self._least_wait(mixture) if mixture.is_active(one) else self.least_inactive_wait)
            if not (everyone or is_overdue or one.resumes_at or n >= max(growth * one.fitted_to, least)):
                continue
            if not everyone and one.weight < self.leading and not one.fit.is_promising(evidence):
                one.resumes_at = growth * n
                one.log_weight = min(one.log_weight, self.suspended_below)  # or its stale slopes would count
                mixture.weigh()
                continue
            if not everyone and self._stays_suspended(one, mixture, evidence):
                one.resumes_at = self.inactive_growth * n
                continue
            self._refit_one(one, mixture, evidence)

    def prepare_for_pooling(self, mixture: Mixture, evidence: Evidence) -> None:
        """The consistent fits have their last refit. From here on they learn every round, and are never suspended."""
        for one in mixture.members:
            if one.fit.traits.is_consistent and not mixture.is_pooled:
                self._refit_one(one, mixture, evidence)
        mixture.is_pooled = True

    def _refit_one(self, member: Member, mixture: Mixture, evidence: Evidence) -> None:
        n = mixture.end - mixture.start
        n_tested = min(n - member.fitted_to, int(self.most_tested * len(evidence.expected)))
        is_in_use = evidence.is_leading and mixture.is_active(member)
        if mixture.is_pooled and is_in_use and n_tested and not member.fit.traits.needs_refits:
            member.fit = self._refitted_if_better(member.fit, evidence, n_tested, mixture.noise)
        else:
            member.fit.refit(evidence)
        member.fitted_to = n
        if member.resumes_at:
            member.resumes_at = 0.0
            member.log_weight = min(self.resumed_at, member.log_prior)

    def _refitted_if_better(self, fit: Fit, evidence: Evidence, n_tested: int, noise: float) -> Fit:
        """A fit that has learned every round knows more than the pooled ones hold, unless it has missed something."""
        earlier, tested = evidence.split(n_tested)
        refitted = copy.copy(fit)
        refitted.refit(earlier)
        errors = tested.rewards - [refitted.learn(tested), evidence.expected[-n_tested:]]
        own, before = np.square(errors) @ tested.weights
        return refitted if before - own >= 2 * self.least_gain * noise**2 else fit

    def _stays_suspended(self, member: Member, mixture: Mixture, evidence: Evidence) -> bool:
        """A curved model that fell behind linear ones can only win by what those miss."""
        is_behind = member.resumes_at > 0 and member.fit.traits.kind == "curved"
        is_linear = all(one.fit.traits.kind == "linear" for one in mixture.active)
        return self.tests_before_resuming and is_behind and is_linear and not evidence.errors_may_have_a_pattern

    def _least_wait(self, mixture: Mixture) -> int:
        """Where each group has effects of its own, little is new until most groups could have had a round."""
        schema = mixture.setting.schema
        return min(schema.n_groups, self.least_inactive_wait) if schema.has_group_effects else 0


def _is_final(member: Member, mixture: Mixture) -> bool:
    return mixture.is_pooled and member.fit.traits.is_consistent
