"""Vowpal Wabbit driven directly, as its own users would. Text is formatted off the clock."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse

TABLE_FLAGS = "--cb_explore_adf --regcb --regcbopt --mellowness 0.001 --cb_type mtr -b 22"
_SETTINGS = [f"-l {rate} {losses}" for rate in (0.3, 0.03, 3) for losses in ("", "--loss0 -1 --loss1 0")]


def workspace(flags: str) -> Any:
    import vowpalwabbit

    return vowpalwabbit.Workspace(f"{flags} --quiet")


def pairs(indices: Any, values: Any) -> str:
    """With names, since --cbify maps plain numbers onto each other's weights."""
    return " ".join(f"f{j}:{value:.5g}" for j, value in zip(indices, values, strict=True))


def as_text(rows: Any) -> list[str]:
    matrix = sparse.csr_array(rows)
    ends = zip(matrix.indptr, matrix.indptr[1:], strict=False)
    return [pairs(matrix.indices[start:end].tolist(), matrix.data[start:end].tolist()) for start, end in ends]


def cbify(rows: Any, labels: np.ndarray, n_labels: int) -> tuple[float, float]:
    """The accuracy of one pass at the best of six settings, in hindsight; and the median pass's seconds."""
    lines = [f"{label + 1} | {text}" for label, text in zip(labels.tolist(), as_text(rows), strict=True)]
    losses, seconds = [], []
    for setting in _SETTINGS:
        learner, started = workspace(f"--cbify {n_labels} {TABLE_FLAGS} {setting}"), time.process_time()
        for line in lines:
            learner.learn(line)
        seconds.append(time.process_time() - started)
        losses.append(learner.get_sum_loss())
    return 1 - min(losses) / len(lines), float(np.median(seconds))


class ArmsInVowpalWabbit:
    """Each round's text is parsed once, for both the prediction and the update."""

    def __init__(self, env: Any, flags: str = "--coin --epsilon 0") -> None:
        self.workspace, self.rng = workspace(f"--cb_explore_adf {flags}"), np.random.default_rng(0)
        self.is_greedy = flags.endswith("--epsilon 0")  # a tie's probability would give that round a large weight

    @staticmethod
    def as_lines(contexts: Any) -> list[str]:
        if isinstance(contexts, dict):
            return [
                "|a " + pairs(*own) for own in zip(contexts["indices"].tolist(), contexts["data"].tolist(), strict=True)
            ]
        return ["|a " + pairs(range(len(arm)), arm) for arm in contexts.tolist()]

    def act(self, lines: list[str]) -> int:
        self.examples = self.workspace.parse(lines)
        self.chances = self.workspace.predict(self.examples)
        totals = np.cumsum(self.chances)
        return int(totals.searchsorted(self.rng.random() * totals[-1]))

    def update(self, lines: list[str], action: int, reward: float) -> None:
        self.examples[action].set_label_string(f"0:{-reward}:{1 if self.is_greedy else self.chances[action]}")
        self.workspace.learn(self.examples)
        self.workspace.finish_example(self.examples)


class PlainRidgeUCB:
    """What a paper's script does: one inverse in NumPy, with Sherman and Morrison's update."""

    def __init__(self, observation_space: gym.Space) -> None:
        width = observation_space.shape[-1]
        self.inverse = np.eye(width, dtype=np.float32)
        self.sums = np.zeros(width)

    def act(self, contexts: np.ndarray) -> int:
        solved = contexts @ self.inverse
        return int((solved @ self.sums + np.sqrt(np.abs(np.vecdot(solved, contexts)))).argmax())

    def update(self, contexts: np.ndarray, action: int, reward: float) -> None:
        solved = self.inverse @ contexts[action]
        self.inverse -= np.outer(solved, solved / (1 + solved @ contexts[action]))
        self.sums += reward * contexts[action]
