"""Each piece of work beside its peer: one thread, the two taking turns, the median of the repeats' ratios.

Give names to run only some, as in `python -m benchmarks.speed step l1`.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import agents
from agents._support.compiling import clock
from agents.estimation import L1Norm, NuclearNorm, SumNorm, solve
from benchmarks.common import play, show
from benchmarks.peers import ArmsInVowpalWabbit, PlainRidgeUCB
from estc_gym import data

Row = dict[str, Any]
Timed = Callable[[], float]
_GAP = 1e-6  # fits are compared at this relative distance from the optimum


def timed(work: Callable[[], Any], calls: int = 1) -> Timed:
    def measure() -> float:
        started = clock()
        for _ in range(calls):
            work()
        return (clock() - started) / calls

    return measure


def race(ours: Timed, peer: Timed, repeats: int) -> Row:
    times = np.array([(ours(), peer()) for _ in range(repeats)])
    ratio = float(np.median(times[:, 0] / times[:, 1]))
    row = dict(zip(("ours", "peer"), map(duration, np.median(times, axis=0)), strict=True))
    return row | {"result": f"{ratio:.2f}x the time" if ratio > 0.67 else f"{1 / ratio:.1f}x as fast"}


def duration(seconds: float) -> str:
    unit, name = next(pair for pair in ((1, "s"), (1e-3, "ms"), (0, "")) if seconds >= pair[0])
    return f"{seconds / unit:.3g} {name}" if unit else f"{seconds * 1e6:.3g} \u00b5s"


def bare_draw() -> Timed:
    return timed(partial(np.random.default_rng(0).standard_normal, (10, 100), np.float32), 6500)


def step() -> Row:
    env = gym.make("LassoBandit-v0", horizon=10**9)
    env.reset(seed=0)
    return race(timed(partial(env.step, 3), 6500), bare_draw(), 21)


def vector_step() -> Row:
    env = gym.make_vec("LassoBandit-v0", 64, horizon=10**9)
    env.reset(seed=0)
    whole = timed(partial(env.step, np.full(64, 3)), 130)
    return race(lambda: whole() / 64, bare_draw(), 21)


def estc_run() -> Row:
    env = gym.make("LassoBandit-v0", horizon=10_000)
    return race(timed(partial(play, "estc", env)), timed(partial(play, "random", env)), 11)


def time_inside(make: Callable[[gym.Env], Any], horizon: int, outcome: dict[str, Any], prepare: Any = None) -> float:
    """Time in `act` and `update` for each round of LassoBandit-v0. `prepare` converts contexts, off the clock."""
    seed = len(outcome.setdefault("regrets", []))  # each repeat is a new instance
    env, inside = gym.make("LassoBandit-v0", horizon=horizon, problem_seed=seed), 0.0
    agent, (contexts, _), actions = make(env), env.reset(seed=seed), []
    for _ in range(horizon):
        shown = prepare(contexts) if prepare else contexts
        started = time.perf_counter()
        action = agent.act(shown)
        inside += time.perf_counter() - started
        contexts, reward, _, _, info = env.step(action)
        actions.append(action)
        started = time.perf_counter()
        agent.update(shown, action, reward)
        inside += time.perf_counter() - started
    outcome["regrets"].append(info["cumulative_regret"])
    outcome.update(agent=agent, actions=actions)
    return inside / horizon


def adaptive_short() -> Row:
    return adaptive_estc(1000, 21)


def adaptive_estc(horizon: int = 10_000, repeats: int = 3) -> Row:
    ours, peer = {}, {}
    row = race(
        partial(time_inside, partial(agents.make, "adaptive-estc", seed=0), horizon, ours),
        partial(time_inside, ArmsInVowpalWabbit, horizon, peer, ArmsInVowpalWabbit.as_lines),
        repeats,
    )
    own, other = np.mean(ours["regrets"]), np.mean(peer["regrets"])
    return row | {"note": f"mean regret {own:.0f} against {other:.0f}"}


def fingerprints() -> Row:
    """Like a series of related molecules: each of 1,000 rows is one of 20 parents with a few bits flipped."""
    rng = np.random.default_rng(0)
    frequencies = rng.beta(0.1, 1.5, 1024)
    parents = rng.random((20, 1024)) < frequencies
    rows = parents[rng.integers(20, size=1000)] ^ (rng.random((1000, 1024)) < 0.002 + 0.1 * frequencies)
    worth = rows @ rng.standard_normal(1024)
    target = worth / worth.std() + 0.5 * rng.standard_normal(1000)
    env = gym.make("SelectionBandit-v1", data=rows.astype(float), target=target, horizon=500)
    peer = timed(partial(play, lambda observation_space, action_space, seed: PlainRidgeUCB(observation_space), env))
    return race(timed(partial(play, "adaptive-estc", env)), peer, 7)


class ScikitLearnSALasso:
    """It is given our actions, so that both fit the same rows."""

    def __init__(self, actions: list[int], env: gym.Env) -> None:
        from sklearn.linear_model import Lasso

        self.model, self.actions = Lasso(fit_intercept=False, warm_start=True), actions
        self.X, self.y, self.t = np.zeros((5000, 100)), np.zeros(5000), 0

    def act(self, contexts: np.ndarray) -> int:
        return self.actions[self.t]

    def update(self, contexts: np.ndarray, action: int, reward: float) -> None:
        self.X[self.t], self.y[self.t], self.t = contexts[action], reward, self.t + 1
        self.model.alpha = 0.4 * math.sqrt((4 * math.log(self.t) + 2 * math.log(100)) / self.t)
        self.model.fit(self.X[: self.t], self.y[: self.t])


def sa_lasso() -> Row:
    ours, peer = {}, {}
    own = partial(time_inside, partial(agents.make, "sa-lasso", seed=0), 5000, ours)
    row = race(own, lambda: time_inside(partial(ScikitLearnSALasso, ours["actions"]), 5000, peer), 3)
    difference = np.abs(ours["agent"].theta_ - peer["agent"].model.coef_).max()
    return row | {"note": f"final estimates differ by {difference:.0e}"}


def fit_race(env_id: str, arguments: Row, n: int, norm: str, width: float, peer: Any, repeats: int) -> Row:
    """ESTC's problem at its calibrated lam. Each solver gets the loosest tolerance that brings it within the gap."""
    theta, rng = gym.make(env_id, **arguments).unwrapped.theta, np.random.default_rng(0)
    X = rng.standard_normal((n, *theta.shape))
    flat, lam = X.reshape(n, -1), 0.6 * 0.5 * width / math.sqrt(n)
    y = flat @ theta.ravel() + 0.5 * rng.standard_normal(n)
    penalty = agents.estimation.named_penalties.make_penalty(norm, theta.shape)
    best = solve(X, y, lam, norm, tol=1e-10)

    def at_equal_objective(fit: Callable[[float], np.ndarray]) -> Timed:
        for tol in 10.0 ** -np.arange(1, 11):
            found = fit(tol).reshape(theta.shape)
            if np.mean((flat @ found.ravel() - y) ** 2) / 2 + lam * penalty.value(found) <= best.objective * (1 + _GAP):
                return timed(partial(fit, tol))
        raise RuntimeError("a solver never reached the optimum")

    ours = at_equal_objective(lambda tol: solve(X, y, lam, norm, tol=tol).theta)
    by_column = np.asfortranarray(flat)  # the layout that the peers want, made off the clock
    return race(ours, at_equal_objective(partial(peer, by_column, y, lam)), repeats)


def l1() -> Row:
    from sklearn.linear_model import Lasso

    def peer(X: np.ndarray, y: np.ndarray, lam: float, tol: float) -> np.ndarray:
        return Lasso(lam, fit_intercept=False, tol=tol, copy_X=False).fit(X, y).coef_

    return fit_race("LassoBandit-v0", {"dim": 1000}, 800, "l1", math.sqrt(2 * math.log(1000)), peer, 41)


def group() -> Row:
    from skglm import GroupLasso

    def peer(X: np.ndarray, y: np.ndarray, lam: float, tol: float) -> np.ndarray:
        return GroupLasso(5, lam, fit_intercept=False, tol=tol).fit(X, y).coef_

    return fit_race("GroupSparseBandit-v0", {}, 670, "group", 5**0.5 + math.log(100) ** 0.5, peer, 41)


def nuclear() -> Row:
    import cvxpy as cp

    def peer(X: np.ndarray, y: np.ndarray, lam: float, tol: float) -> np.ndarray:
        theta = cp.Variable((20, 20))
        loss = cp.sum_squares(X @ cp.vec(theta, order="C") - y) / (2 * len(y))
        cp.Problem(cp.Minimize(loss + lam * cp.normNuc(theta))).solve("SCS", eps=tol)
        return theta.value

    return fit_race("LowRankBandit-v0", {"shape": (20, 20)}, 585, "nuclear", 2 * 20**0.5, peer, 5)


def nuclear_plus_l1() -> Row:
    import cvxpy as cp

    weight = SumNorm([NuclearNorm(), L1Norm()]).weights_for((16, 16))[1]

    def peer(X: np.ndarray, y: np.ndarray, lam: float, tol: float) -> np.ndarray:
        low_rank = cp.Variable((16, 16))
        spikes = cp.Variable((16, 16))
        loss = cp.sum_squares(X @ cp.vec(low_rank + spikes, order="C") - y) / (2 * len(y))
        cp.Problem(cp.Minimize(loss + lam * (cp.normNuc(low_rank) + weight * cp.sum(cp.abs(spikes))))).solve(
            "SCS", eps=tol
        )
        return (low_rank + spikes).value

    return fit_race("SparsePlusLowRankBandit-v0", {}, 532, "nuclear+l1", 8.0, peer, 5)


def start_up() -> Row:
    def in_new_process(code: str) -> float:
        script = f"import time; started = time.perf_counter(); {code}; print(time.perf_counter() - started)"
        return float(subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout)

    ours = partial(in_new_process, "import estc_gym, gymnasium; gymnasium.make('LassoBandit-v0')")
    return race(ours, partial(in_new_process, "import gymnasium"), 15)


def from_an_empty_cache(code: str) -> Row:
    def whole_process(script: str) -> float:
        with tempfile.TemporaryDirectory() as cache:
            settings = os.environ | {"NUMBA_CACHE_DIR": cache}
            return timed(
                partial(subprocess.run, [sys.executable, "-c", script], capture_output=True, check=True, env=settings)
            )()

    return race(partial(whole_process, code), partial(whole_process, "import sklearn.linear_model, gymnasium"), 5)


def first_import() -> Row:
    return from_an_empty_cache("import agents")


def first_compare() -> Row:
    return from_an_empty_cache("from estc_gym import bench; bench.compare('LassoBandit-v0', ['estc', 'linucb'])")


def command(words: str) -> Row:
    def whole_process(*arguments: str) -> Timed:
        return timed(partial(subprocess.run, [sys.executable, *arguments], capture_output=True, check=True))

    return race(whole_process("-m", "estc_gym", words), whole_process("-c", "import gymnasium"), 11)


def help_command() -> Row:
    return command("--help")


def list_command() -> Row:
    return command("list")


def table() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
        frame = pd.DataFrame(np.random.default_rng(0).standard_normal((20_000, 200)).round(4)).add_prefix("x")
        frame.to_csv(small, index=False)
        header, _, body = small.read_text().partition("\n")
        large.write_text(f"{header}\n{body * 10}")
        ours, tenth = (timed(partial(data.load, path, "x0")) for path in (large, small))
        row = race(ours, timed(partial(pd.read_csv, large)), 7)
        return row | {"note": f"{np.median([ours() / tenth() for _ in range(3)]):.1f}x the time of a tenth of the rows"}


def wide_table() -> Row:
    with tempfile.TemporaryDirectory() as folder:
        paths = {width: Path(folder, f"{width}.csv") for width in (60_000, 600_000)}
        for width, path in paths.items():
            header = ",".join(f"x{j}" for j in range(width))
            np.savetxt(
                path, np.random.default_rng(0).standard_normal((50, width)), "%.3f", ",", header=header, comments=""
            )
        ours, tenfold = (timed(partial(data.load, path, "x0")) for path in paths.values())
        row = race(ours, timed(partial(pd.read_csv, paths[60_000])), 3)
        return row | {"note": f"ten times the columns take {tenfold() / ours():.1f}x the time"}


RACES = {
    step: ("step of LassoBandit-v0", "NumPy drawing its 10 x 100 normals"),
    vector_step: ("native vector step, each of 64 copies", "the same"),
    estc_run: ("a whole estc run, T = 10,000", "the run with random"),
    adaptive_short: ("adaptive-estc, a round, T = 1,000", "Vowpal Wabbit"),
    adaptive_estc: ("adaptive-estc, a round, T = 10,000", "Vowpal Wabbit"),
    fingerprints: ("adaptive-estc, 500 rounds on 1,024 sparse bits", "ridge UCB in plain NumPy"),
    sa_lasso: ("sa-lasso, a round, T = 5,000", "scikit-learn's Lasso, warm-started"),
    l1: ("l1 fit, n = 800, d = 1,000", "scikit-learn's Lasso"),
    group: ("group fit, n = 670, 100x5", "skglm's GroupLasso"),
    nuclear: ("nuclear fit, n = 585, 20x20", "cvxpy with SCS"),
    nuclear_plus_l1: ("nuclear+l1 fit, n = 532, 16x16", "cvxpy with SCS"),
    start_up: ("import and gym.make", "importing gymnasium"),
    first_import: (
        "import agents, with no compiled loop cached",
        "importing scikit-learn's linear models and gymnasium",
    ),
    first_compare: ("a first compare of estc and linucb", "the same"),
    help_command: ("estc-gym --help", "importing gymnasium"),
    list_command: ("estc-gym list", "importing gymnasium"),
    table: ("loading a 200,000 x 200 CSV file", "pandas' CSV reader"),
    wide_table: ("loading a 50 x 60,000 CSV file", "the same"),
}


def main() -> None:
    warnings.simplefilter("ignore")  # the peers complain of the loose tolerances that are tried
    chosen = [one for one in RACES if not sys.argv[1:] or one.__name__ in sys.argv[1:]]
    with threadpool_limits(1):
        rows = [dict(zip(("work", "beside"), RACES[one], strict=True)) | one() for one in chosen]
    show("Speed", rows)


if __name__ == "__main__":
    main()
