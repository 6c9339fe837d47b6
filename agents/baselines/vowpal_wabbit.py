"""The real Vowpal Wabbit behind `act` and `update`. It needs the extra `vw`."""

import shlex
import tempfile
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from gymnasium import Space

from agents._support import checks
from agents.base import Agent
from agents.choosing import Mask, best_arm
from agents.rounds.vectors import SparseVector

#: The best method of Bietti, Agarwal and Langford's bake-off: optimistic RegCB.
BAKE_OFF = "--regcb --regcbopt --mellowness 0.001 --cb_type mtr"


class VowpalWabbit(Agent):
    """Vowpal Wabbit's --cb_explore_adf, with any `flags`; by default the bake-off's best, optimistic RegCB.

    The cost is minus the reward. An arm's features are in the namespace a. One row for all arms is in s, and is crossed
    with the arm. RegCB is told `reward_range`: by default (0, 1), or (-5, 5) where rewards are known not to be 0 or 1.

    It has no `theta_`. `update` uses the probability that it would now give the action, or 1 / K if that is 0, so a
    method that weights by probabilities is biased on late or foreign rounds. A pickle holds what Vowpal Wabbit itself
    saves. That leaves out the generator of --bag and the round counter of --cover, so with those flags a pickle does
    not continue exactly.

    Source: Bietti, Agarwal and Langford, "A Contextual Bandit Bake-off", arXiv 1802.04064.

    Args:
        learning_rate: Vowpal Wabbit's -l.
        binary_rewards: What `agents.make` tells it of the environment.
    """

    grid: ClassVar = {"flags": ["--epsilon 0.05", "--squarecb --gamma_scale 100 --coin", "--epsilon 0 --coin"]}
    __tags__ = Agent.__tags__.but(learns_from_logs=False, compact_from=0)

    def __init__(
        self,
        observation_space: Space,
        action_space: Space,
        *,
        flags: str = BAKE_OFF,
        learning_rate: float | None = None,
        reward_range: tuple[float, float] | None = None,
        binary_rewards: bool = True,
        seed: int | None = None,
    ) -> None:
        super().__init__(observation_space, action_space, seed=seed)
        if not isinstance(flags, str):
            raise ValueError(f"flags must be text, such as '--squarecb -l 0.1'; got {flags!r}")
        lowest, highest = reward_range or ((0, 1) if binary_rewards else (-5, 5))
        self.arguments = words = shlex.split(flags)
        given = {word.partition("=")[0] for word in words}
        words += [flag for flag in ("--cb_explore_adf", "--quiet") if flag not in given]
        if learning_rate is not None:
            words += ["--learning_rate", str(checks.number("learning_rate", learning_rate, positive=True))]
        if given & {"--regcb", "--regcbopt", "--elim"} and not given & {"--cb_min_cost", "--cb_max_cost"}:
            words += [f"--cb_min_cost={-highest}", f"--cb_max_cost={-lowest}"]
        if not given & {"-b", "--bit_precision"}:
            words += ["-b", str(min(max(self.layout.n_features.bit_length() + 3, 16), 22))]
        if self.layout.is_single:
            words += ["-q", "sa", "--ignore_linear", "s"]
        self._last_played: tuple[bytes, Mask] = b"", None
        self._workspace, self._latest = _open(words), (b"", list[str](), np.zeros(0))

    @property
    def theta_(self) -> np.ndarray:
        raise AttributeError("Vowpal Wabbit hashes its weights, and has no estimate of theta")

    def learn(self, arms: Any, action: int, reward: float) -> None:
        key, mask = self._last_played
        mask = mask if mask is not None and key == self.layout.as_bytes(arms) and mask[action] else None
        chance = self._probabilities(arms, mask)[action]
        lines = self._latest[1]
        offered = np.arange(len(arms)) if mask is None else np.flatnonzero(mask)
        at = offered.searchsorted(action) - len(offered)
        lines[at] = f"0:{-reward:.9g}:{chance or 1 / len(offered):.9g} {lines[at]}"
        self._workspace.learn(lines)
        self._latest = b"", [], np.zeros(0)

    def _probabilities(self, arms: Any, mask: Mask) -> np.ndarray:
        """It is shown only the arms that may be played."""
        offered = np.arange(len(arms)) if mask is None else np.flatnonzero(mask)
        key = self.layout.as_bytes(arms) + offered.tobytes()
        if key != self._latest[0]:  # a round is usually seen twice, by `act` and by `update`
            lines = self._as_lines(arms, offered.tolist())
            found = np.array(self._workspace.predict(lines))
            if not np.isfinite(found).all() or found.shape != offered.shape:
                raise ValueError(f"Vowpal Wabbit gave no probability for each arm with {shlex.join(self.arguments)}")
            chances = np.zeros(len(arms))
            chances[offered] = found / found.sum()
            self._latest = key, lines, chances
        return self._latest[2].copy()

    def _choose(self, arms: Any, rng: np.random.Generator, mask: Mask) -> int:
        if rng is self.rng:
            self._last_played = b"" if mask is None else self.layout.as_bytes(arms), mask
        return int(rng.choice(len(arms), p=self._probabilities(arms, mask)))

    def _exploit(self, arms: Any, rng: np.random.Generator) -> int:
        return best_arm(self._probabilities(arms, None), rng)

    def _as_lines(self, arms: Any, offered: list[int]) -> list[str]:
        rows = self.layout.candidates(arms).rows
        if self.layout.schema.shares_rows and len(rows) == 1:
            return [f"shared |s {_pairs(rows.vector(0))}", *(f"|a arm{arm}" for arm in offered)]
        return [f"|a {_pairs(rows.vector(arm))}" for arm in offered]

    def __getstate__(self) -> dict[str, Any]:
        with tempfile.TemporaryDirectory() as folder:
            self._workspace.save(path := Path(folder, "model"))
            return self.__dict__ | {"_workspace": path.read_bytes()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "model").write_bytes(state["_workspace"])
            resumed = ["--initial_regressor", str(Path(folder, "model")), "--preserve_performance_counters"]
            self.__dict__ = state | {"_workspace": _open([*state["arguments"], *resumed])}


def _open(arguments: list[str]) -> Any:
    try:
        return checks.extra("vowpalwabbit", "vw").Workspace(arg_list=list(arguments))
    except RuntimeError as error:
        raise ValueError(f"Vowpal Wabbit refuses {shlex.join(arguments)}: {error}") from error


def _pairs(row: SparseVector) -> str:
    return "%d:%.9g " * len(row.indices) % tuple(np.column_stack([row.indices, row.values]).ravel().tolist())
