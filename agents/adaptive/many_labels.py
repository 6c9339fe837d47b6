"""For an agent that is told that exactly one of several arms pays in each round."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from agents._support.compiling import inner, vectorised
from agents._support.stored import keys, stored_as
from agents.models.engine import Evidence, Fit, Rounds, Traits
from agents.models.kernel_inputs import SLOPE_SAMPLE, InputMap
from agents.models.numerics.filtering import Arrays, narrow, times_triangle, triangle_times
from agents.models.numerics.inducing_points import INDUCING_POINTS, ZERO, InducingPoints, locate
from agents.rounds.candidates import Candidates, latest

#: The process's variance over the noise's, from clean labels to labels that the features hardly explain; and the
#: inducing points that each needs. No likelihood can learn it from partly guessed labels, so each is a model.
SIGNALS = ((10.0, 320), (1.0, 128), (0.1, 32))
#: In nats. Most of what such a model knows is about arms that were not played, and the forecasts of played arms give it
#: no credit for that. So it chooses unless a model that ignores the labels beats it by this much.
HEAD_START = 46.0
ZOOM = 0.65  # of the inputs; guessed labels need a smoother kernel than true rewards
NOISE = 0.02  # summed over the arms
UNSEEN = 0.3  # the successes with which each arm's count starts
DISCOVERY = (
    0.25  # the share of the favourite's chance of failing that is a standard deviation for an arm with one success
)
BENEFIT = 0.4  # after a failure, such an arm's share of the label is larger by this much
RELABELLINGS = 14  # turns between the fit and the shares, which settle slowly among many labels


@stored_as("root", "means", "seen")
class LabelState(NamedTuple):
    root: np.ndarray  # of the covariance
    means: np.ndarray  # (inducing points, arms)
    seen: np.ndarray  # how often each arm's label was seen


class ManyLabels(Fit):
    """Each arm's chance is a Gaussian process, and all arms learn from every round, so they share one covariance.

    A success shows every arm's reward. After a failure the other arms share the label, by how likely each seemed.
    An arm that has seldom paid has more variance, since its mean rests on such guesses.
    """

    __stored__ = keys(
        is_fitted=("_is_fitted", bool),
        input_map=("_input_map", InputMap),
        points=("_points", InducingPoints),
        state=("_state", LabelState),
        scalars=("_scalars", tuple),
    )
    name = "kernel"
    traits = Traits(kind="curved", growth=1.2, head_start=HEAD_START, teaches_all_arms=True)
    _points: InducingPoints

    def __init__(self, signal: float, most_points: int, relevance: float) -> None:
        self._relevance = relevance
        self._signal = signal
        self._most_points = most_points
        self._is_fitted = False

    def refit(self, evidence: Evidence) -> None:
        candidates, slopes = evidence.rounds.played, None
        if self._is_fitted:
            recent = latest(candidates, SLOPE_SAMPLE)
            slopes = self._points.slopes(0, self._input_map.apply(recent.rows), self._state.means.T, recent.groups)
            slopes = self._input_map.pulled_back(slopes)
        self._input_map: InputMap = InputMap(evidence, slopes, evidence.schema.n_groups, self._relevance, ZOOM)
        inputs = self._input_map.apply(candidates.rows)
        most = min(self._most_points, 2 * len(candidates.groups) + 16)
        self._points = InducingPoints.chosen(inputs, candidates.groups * 0, evidence.misfits, 1, most, evidence.rng)
        self._state: LabelState = _fit(evidence, self._points.coordinates(0, inputs), self._signal, most)
        self._scalars = *evidence.units.likelihood[1:], self._signal
        self._is_fitted = True

    def grow(self, evidence: Evidence) -> None:
        root, means, seen = self._state
        n_new = evidence.schema.n_groups - len(seen)
        self._state = LabelState(root, np.pad(means, [(0, 0), (0, n_new)]), np.append(seen, [UNSEEN] * n_new))

    def moments(self, candidates: Candidates) -> np.ndarray:
        return _predict(
            (*self._state,), (*self._points,), self._scalars, self._input_map.apply(candidates.rows), candidates.groups
        )

    def learn(self, rounds: Rounds) -> np.ndarray:
        inputs = self._input_map.apply(rounds.played.rows)
        room = len(self._state[0])
        return _learn((*self._state,), (*self._points,), self._scalars, inputs, rounds.played.groups, *rounds[1:], room)


def _fit(evidence: Evidence, coordinates: np.ndarray, signal: float, room: int) -> LabelState:
    """Alternates with new shares for the failures, from fits that leave each one's own round out."""
    played, n_arms, successes = evidence.rounds.played.groups, evidence.schema.n_groups, evidence.targets
    seen = UNSEEN + np.bincount(played, evidence.rounds.weights * (successes + 1 / n_arms), n_arms)
    roots = np.sqrt(evidence.rounds.weights, dtype=np.float32)
    coordinates *= roots[:, None]
    size = coordinates.shape[1]
    root = _root_of_covariance(coordinates, signal)
    whitened = times_triangle(coordinates, root)
    leverages = np.minimum(np.vecdot(whitened, whitened), 0.99)
    # A success's label is certain, so only the failures take turns.
    is_failure = successes < 1
    certain = (played[~is_failure, None] == np.arange(n_arms)) - np.float32(1 / n_arms)
    settled = whitened[~is_failure].T @ (certain * roots[~is_failure, None])
    whitened = whitened[is_failure]
    failures = played[is_failure], successes[is_failure], roots[is_failure], leverages[is_failure]
    fitted, deviations = np.zeros((2, len(whitened), n_arms), np.float32)
    for turn in range(RELABELLINGS):
        _relabel(deviations, fitted, *failures, seen, turn == 0)
        weights = settled + whitened.T @ deviations
        fitted = whitened @ weights
    state = LabelState(math.sqrt(signal) * np.eye(room, dtype=np.float32), np.zeros((room, n_arms), np.float32), seen)
    state.root[:size, :size] = root
    state.means[:size] = root.T @ weights
    return state


def _root_of_covariance(coordinates: np.ndarray, signal: float) -> np.ndarray:
    """The inverse of the precision's lower Cholesky factor. LAPACK works on the transposes, and so copies nothing."""
    precision = (coordinates.T @ coordinates).astype(float)
    precision.flat[:: len(precision) + 1] += 1 / signal
    factor, failed_at = lapack.dpotrf(precision.T, overwrite_a=True)
    if failed_at:
        raise np.linalg.LinAlgError("the labels' precision is not positive definite")
    return lapack.dtrtri(factor, overwrite_c=True)[0].T.astype(np.float32)


@inner
def _label(chances: np.ndarray, played: int, success: float, seen: np.ndarray, label: np.ndarray) -> None:
    total = 0.0
    for arm in range(len(seen)):
        label[arm] = (arm != played) * max(chances[arm], 0.01 / len(seen)) * (1 + BENEFIT / np.sqrt(seen[arm]))
        total += label[arm]
    for arm in range(len(seen)):
        label[arm] = success if arm == played else (1 - success) * label[arm] / total


@vectorised("void(f4[:, ::1], f4[:, ::1], i8[::1], f8[::1], f4[::1], f4[::1], f8[::1], b1)")
def _relabel(
    deviations: np.ndarray,
    fitted: np.ndarray,
    played: np.ndarray,
    successes: np.ndarray,
    roots: np.ndarray,
    leverages: np.ndarray,
    seen: np.ndarray,
    is_first: bool,
) -> None:
    """Sets the labels' weighted `deviations` from even chances, given the values `fitted` to the last ones."""
    even = 1 / len(seen)
    chances = np.zeros(len(seen), np.float32)
    for at in range(len(played)):
        for arm in range(0 if is_first else len(seen)):
            others = fitted[at, arm] - leverages[at] * deviations[at, arm]
            chances[arm] = even + others / ((1 - leverages[at]) * roots[at])
        _label(chances, played[at], successes[at], seen, deviations[at])
        for arm in range(len(seen)):
            deviations[at, arm] = (deviations[at, arm] - even) * roots[at]


_MODEL = f"Tuple((f4[:, ::1], f4[:, ::1], f8[::1])), {INDUCING_POINTS}, UniTuple(f8, 3), f4[:, ::1], i8[:]"


@inner
def _look(state: Arrays, size: int, work: np.ndarray, chances: np.ndarray) -> float:
    """Sets each arm's chance at the coordinates in work[1], and returns their common variance."""
    root, weights, _ = state
    for arm in range(len(chances)):
        chances[arm] = 1 / len(chances)
    for i in range(size):
        for arm in range(len(chances)):
            chances[arm] += work[1, i] * weights[i, arm]
    return triangle_times(root, size, work[1], work[2], size)


@vectorised(f"f8[:, ::1]({_MODEL})")
def _predict(
    state: Arrays, points: Arrays, scalars: tuple[float, ...], inputs: np.ndarray, arms: np.ndarray
) -> np.ndarray:
    origin, unit, signal = scalars
    seen, each = state[2], len(arms) // len(inputs)
    moments = np.empty((2, len(arms)))
    work = np.empty((4, len(state[0])), np.float32)
    chances = np.empty(len(seen), np.float32)
    for row in range(len(inputs)):
        variance = signal * locate(points, ZERO, inputs[row], work, ZERO)
        variance += _look(state, points[3][0], work, chances)
        failing = 1.0
        for arm in range(len(seen)):
            failing = max(min(failing, 1.0 - chances[arm]), 0.0)
        for at in range(row * each, (row + 1) * each):
            moments[0, at] = origin + unit * min(max(chances[arms[at]], 0.0), 1.0)
            unseen = DISCOVERY**2 * failing * failing / seen[arms[at]]
            moments[1, at] = unit * unit * (NOISE * variance / len(seen) + unseen)
    return moments


@vectorised(f"f8[::1]({_MODEL}, f8[:], f8[:], i8)")
def _learn(
    state: Arrays,
    points: Arrays,
    scalars: tuple[float, ...],
    inputs: np.ndarray,
    arms: np.ndarray,
    rewards: np.ndarray,
    weights: np.ndarray,
    room: int,
) -> np.ndarray:
    origin, unit, signal = scalars
    root, means, seen = state
    expected = np.empty(len(arms))
    work = np.empty((4, len(root)), np.float32)
    chances = np.empty(len(seen), np.float32)
    errors = np.empty(len(seen), np.float32)
    for at in range(len(arms)):
        played, success = arms[at], (rewards[at] - origin) / unit
        noise = 1 / weights[at] + signal * locate(points, ZERO, inputs[at], work, room)
        size = points[3][0]
        variance = _look(state, size, work, chances)
        expected[at] = origin + unit * min(max(chances[played], 0.0), 1.0)
        _label(chances, played, success, seen, errors)
        for arm in range(len(seen)):
            errors[arm] = (errors[arm] - chances[arm]) / (noise + variance)
        narrow(root, size, work[2], noise, work[3])
        for i in range(size):
            for arm in range(len(seen)):
                means[i, arm] += work[3, i] * errors[arm]
        seen[played] += weights[at] * (success + 1 / len(seen))  # a success teaches as much as a failure of each arm
    return expected
