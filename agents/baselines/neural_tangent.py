"""The model of NeuralUCB and NeuralTS: a small network, with a variance from its gradients.

Its authors take single-row gradient steps after every round. In torch each step would cost a hundred times its work,
so the steps of this one network are compiled.
"""

import math
from typing import NamedTuple

import numpy as np

from agents._support.compiling import inner, vectorised
from agents._support.stored import keys, stored_as
from agents.models.engine import Evidence, Fit, Plan, Rounds, Setting, Traits, history
from agents.models.neural_linear import FARTHEST, refuse_wide_inputs
from agents.models.planned import PlannedModel
from agents.rounds.candidates import Candidates, Schema
from agents.rounds.scales import Columns
from agents.rounds.vectors import with_room


class NeuralTangent(PlannedModel):
    """f(x) = second . relu(first[group] x) + bias, of variance ridge * sum_j g_j^2 / U_j, where g is f's gradient.

    U is ridge plus the sum of the played candidates' g^2. See `NeuralTS` for the arguments.
    """

    def __init__(self, hidden: int, ridge: float, n_steps: int, learning_rate: float) -> None:
        super().__init__()
        self._training = Training(hidden, ridge, n_steps, learning_rate)

    def __plan__(self) -> Plan:
        return Plan(self._new_fits, self._check)

    def _check(self, schema: Schema) -> None:
        refuse_wide_inputs("this network", schema)

    def _new_fits(self, setting: Setting) -> dict[str, Fit]:
        return {"network": Network(self._training, setting.schema)}


class Training(NamedTuple):
    hidden: int
    ridge: float
    n_steps: int
    learning_rate: float


@stored_as("first", "second")
class Weights(NamedTuple):
    first: np.ndarray  # (groups, 1 + features, hidden); the first input is a constant
    second: np.ndarray  # (hidden + 1,); the last is the bias


class Network(Fit):
    """A refit only measures the scales anew. It keeps its latest rows, standardised, to train on."""

    __stored__ = keys(
        weights=("_weights", Weights),
        precisions=("_precisions", Weights),
        rows=("_rows", np.ndarray),
        groups=("_groups", np.ndarray),
        targets=("_targets", np.ndarray),
        origin=("_origin", float),
        unit=("_unit", float),
        length=("_length", float),
        columns=("_columns", Columns),
        n_rounds=("_n_rounds", int),
    )
    name = "network"
    traits = Traits(kind="curved", growth=1.25)

    def __init__(self, training: Training, schema: Schema) -> None:
        self._training = training
        self._schema = schema
        self._n_rounds = 0

    def refit(self, evidence: Evidence) -> None:
        self._rng = evidence.rng
        self._origin, self._unit = evidence.reward_scale
        self._columns = evidence.units.scales.columns(np.arange(self._schema.width))
        self._length = math.sqrt(1 + evidence.units.scales.power)
        if self._n_rounds:
            self._rows, self._groups = self._inputs(evidence.rounds.played)
            self._targets = (evidence.rounds.rewards - self._origin) / self._unit
            self._n_rounds = len(self._targets)
            return
        shape = self._schema.n_functions, 1 + self._schema.width
        first = self._rng.uniform(-1, 1, (*shape, self._training.hidden)) / math.sqrt(math.prod(shape))
        second = self._rng.uniform(-1, 1, self._training.hidden + 1) / math.sqrt(self._training.hidden)
        self._weights = Weights(first.astype(np.float32), second.astype(np.float32))
        self._precisions = Weights._make(np.full(one.shape, self._training.ridge) for one in self._weights)
        self._rows, self._groups, self._targets = (
            np.zeros((0, shape[1]), np.float32),
            np.zeros(0, np.int64),
            np.zeros(0),
        )
        self.learn(evidence.rounds)

    def can_grow(self, schema: Schema) -> bool:
        return schema == self._schema

    def grow(self, evidence: Evidence) -> None:
        """Nothing has changed."""

    def share_generator(self, rng: np.random.Generator) -> None:
        self._rng = rng

    def moments(self, candidates: Candidates) -> np.ndarray:
        values, widths = _predict((*self._weights,), (*self._precisions,), *self._inputs(candidates), False)
        return np.array([self._origin + self._unit * values, self._unit**2 * self._training.ridge * widths])

    def learn(self, rounds: Rounds) -> np.ndarray:
        rows, groups = self._inputs(rounds.played)
        expected = _predict((*self._weights,), (*self._precisions,), rows, groups, True)[0]
        places = (self._n_rounds + np.arange(len(rows))) % history.MOST_ROUNDS
        self._n_rounds += len(rows)
        held = min(self._n_rounds, history.MOST_ROUNDS)
        self._rows, self._groups, self._targets = (
            with_room(one, held) for one in (self._rows, self._groups, self._targets)
        )
        self._rows[places] = rows
        self._groups[places] = groups
        self._targets[places] = (rounds.rewards - self._origin) / self._unit
        order = self._rng.integers(held, size=self._training.n_steps * len(rows))
        rate = self._training.learning_rate
        _descend((*self._weights,), self._rows, self._groups, self._targets, order, rate)
        for weights in self._weights:  # the weight decay of all those steps
            weights *= math.exp(-rate * self._training.ridge / self._n_rounds * len(order))
        return self._origin + self._unit * expected

    def _inputs(self, candidates: Candidates) -> tuple[np.ndarray, np.ndarray]:
        """Rows of about unit length, as the papers have them."""
        rows = candidates.rows.pick(self._columns).clip(-FARTHEST, FARTHEST) / np.float32(self._length)
        return rows, candidates.groups * self._schema.has_group_effects


_WEIGHTS = "Tuple((f4[:, :, ::1], f4[::1]))"


@inner
def _forward(first: np.ndarray, second: np.ndarray, row: np.ndarray, hidden: np.ndarray) -> float:
    for unit in range(len(hidden)):
        hidden[unit] = 0
    for feature in range(len(row)):
        for unit in range(len(hidden)):
            hidden[unit] += row[feature] * first[feature, unit]
    value = second[len(hidden)]
    for unit in range(len(hidden)):
        hidden[unit] = max(hidden[unit], np.float32(0))
        value += hidden[unit] * second[unit]
    return value


@vectorised(f"f8[:, ::1]({_WEIGHTS}, Tuple((f8[:, :, ::1], f8[::1])), f4[:, ::1], i8[::1], b1)")
def _predict(
    weights: tuple[np.ndarray, ...],
    precisions: tuple[np.ndarray, ...],
    rows: np.ndarray,
    groups: np.ndarray,
    adds: bool,
) -> np.ndarray:
    """f and sum_j g_j^2 / U_j for each candidate. If it `adds`, each one's g^2 then joins U."""
    first, second = weights
    of_first, of_second = precisions
    found = np.empty((2, len(groups)))
    hidden = np.empty(first.shape[2], np.float32)
    for at in range(len(groups)):
        row, group = rows[at * len(rows) // len(groups)], groups[at]
        found[0, at] = _forward(first[group], second, row, hidden)
        width = 1 / of_second[len(hidden)]
        of_second[len(hidden)] += adds
        for unit in range(len(hidden)):
            width += hidden[unit] ** 2 / of_second[unit]
            of_second[unit] += adds * hidden[unit] ** 2
        for feature in range(len(row)):
            for unit in range(len(hidden)):
                square = (row[feature] * second[unit] * (hidden[unit] > 0)) ** 2
                width += square / of_first[group, feature, unit]
                of_first[group, feature, unit] += adds * square
        found[1, at] = width
    return found


@vectorised(f"void({_WEIGHTS}, f4[:, ::1], i8[::1], f8[::1], i8[::1], f8)")
def _descend(
    weights: tuple[np.ndarray, ...],
    rows: np.ndarray,
    groups: np.ndarray,
    targets: np.ndarray,
    order: np.ndarray,
    rate: float,
) -> None:
    """A gradient step on the squared error of each row in `order`, shortened where it would overshoot."""
    first, second = weights
    hidden = np.empty(first.shape[2], np.float32)
    slopes = np.empty(first.shape[2], np.float32)
    for at in order:
        row, own = rows[at], first[groups[at]]
        error = _forward(own, second, row, hidden) - targets[at]
        row_length = np.float32(0)
        for feature in range(len(row)):
            row_length += row[feature] * row[feature]
        squared_gradient = np.float32(1)
        for unit in range(len(hidden)):
            slopes[unit] = second[unit] if hidden[unit] > 0 else np.float32(0)
            squared_gradient += hidden[unit] * hidden[unit] + row_length * slopes[unit] * slopes[unit]
        step = np.float32(min(2 * rate, 1 / squared_gradient) * error)
        for unit in range(len(hidden)):
            second[unit] -= step * hidden[unit]
        second[len(hidden)] -= step
        for feature in range(len(row)):
            move = step * row[feature]
            for unit in range(len(hidden)):
                own[feature, unit] -= move * slopes[unit]
