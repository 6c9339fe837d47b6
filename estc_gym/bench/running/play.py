"""Plays one job."""

import inspect
import math
import platform
import sys
import traceback
import warnings
from array import array
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import ThreadpoolController

from agents._support.compiling import clock
from agents.facts import read_problem
from agents.independent import IndependentCopies
from agents.masking import first_action
from agents.tags import tags_of
from estc_gym.bench.planning import seeding
from estc_gym.bench.planning.code import version
from estc_gym.bench.planning.identity import describe, held_objects
from estc_gym.bench.planning.jobs import Entrant, Setting
from estc_gym.bench.planning.trained import Trained
from estc_gym.bench.running import adapting, forecast, metrics
from estc_gym.envs import ENV_IDS

Record = dict[str, Any]

_CHECKPOINTS = 200
_OPEN_CHECKPOINTS = [first * 10**power for power in range(10) for first in (1, 2, 5)]
_MOST_THETA_ENTRIES, _MOST_THETA_SEARCHED = 100_000, 10**9
_PACKAGES = ("estc-gym", "gymnasium", "numpy", "scipy", "numba", "scikit-learn", "pandas")
_NEW_PROBLEMS = (
    "each run draws a new problem, on which anything that this object was trained for may be useless; to test it on "
    "its own problem, give the environment the problem_seed that it was trained on (by default 0), in the suite as "
    "one of problems="
)
_last_table: dict[str, gym.Env] = {}


def environment(setting: Setting, seed: int) -> gym.Env:
    """A table's environment serves run after run, since it is slow to read and `reset` alone decides its rounds."""
    name = str(setting.description)
    if name not in _last_table:
        _last_table.clear()
        env = setting.make(seed)
        if not getattr(env.unwrapped, "is_reusable", False):
            return env
        _last_table[name] = env
    return _last_table[name]


def environment_for(setting: Setting, entrant: Entrant, seed: int) -> gym.Env:
    return adapting.adapted(environment(setting, seed), entrant.factory)


def horizon_of(env: gym.Env) -> int:
    """0 if it is unknown."""
    return read_problem(env, ["horizon"]).facts.get("horizon", 0)


def forget_table() -> None:
    _last_table.clear()


def execute(setting: Setting, entrant: Entrant, seed: int, queued: float = 1) -> Record:
    """The run's results, or {"error": traceback}. `queued` is about how many such runs this process has to do.

    BLAS gets one thread, on which results depend in the last bits.
    """
    try:
        with warnings.catch_warnings(record=True) as caught, _one_thread(), seeding.keeping_global_generators():
            warnings.simplefilter("default")
            had_torch = "torch" in sys.modules
            seeding.seed_global_generators(seed, seeding.MAKING)
            env = environment_for(setting, entrant, seed)
            held = held_objects(entrant.factory)
            with seeding.seeded_spaces(env, seed):
                seeding.seed_global_generators(seed, seeding.PLAYING)
                first = env.reset(seed=seed)
                agent = entrant.make(env, seed)
                if "torch" in sys.modules and not had_torch:  # it came too late to be seeded
                    return execute(setting, entrant, seed, queued)
                with _one_thread():  # again, for any library that the agent has just loaded
                    pace = forecast.Pace(f"{entrant.label} on {setting.label}", horizon_of(env), queued)
                    record = _play(env, agent, first, setting, pace)
            _warn_of_changes(held, held_objects(entrant.factory))
            meets_new_problems = _meets_new_problems(setting, entrant, env)
            if meets_new_problems:
                warnings.warn(_NEW_PROBLEMS, stacklevel=1)
        record["warnings"] = sorted({str(warning.message) for warning in caught})[:10]
        if _is_told_the_truth(entrant, env):
            record["told_truth"] = True
        if notes := _notes(entrant, agent, meets_new_problems):
            record["notes"] = notes
        record["versions"] = versions()
        return record | _what_it_learned(agent)
    except (Exception, SystemExit):
        return {"error": traceback.format_exc()}


def _one_thread() -> Any:
    return _thread_pools(len(sys.modules)).limit(limits=1)


@lru_cache(maxsize=1)
def _thread_pools(n_modules: int) -> ThreadpoolController:
    """Finding them takes longer than a short run, and only an import brings new ones."""
    return ThreadpoolController()


def _warn_of_changes(before: dict[str, Any], after: dict[str, Any]) -> None:
    if changed := [name for name in before if after.get(name) != before[name]]:
        advice = "give it among the agent's arguments, which are copied for each run"
        warnings.warn(f"a run changed {', '.join(changed)}, which all runs share; {advice}", stacklevel=1)


def _play(env: gym.Env, agent: Any, first: tuple[Any, dict[str, Any]], setting: Setting, pace: forecast.Pace) -> Record:
    contexts, info = first
    first_contexts = adapting.own_copy(contexts)
    horizon = horizon_of(env)
    meter = metrics.Meter(setting.metrics, env, agent)
    due = set(_checkpoints(horizon).tolist() if horizon else _OPEN_CHECKPOINTS) if setting.metrics else set()
    masked_act = adapting.masked_act(agent, first_action(env.action_space))
    has_several_agents = isinstance(env.action_space, gym.spaces.MultiDiscrete)
    may_refill = setting.id not in ENV_IDS
    regrets, rewards = array("d"), array("d")
    seconds = 0.0
    n_episodes = 0
    done = False
    while not done:
        mask = info.get("action_mask")
        contexts = adapting.own_copy(contexts) if may_refill else contexts
        is_due = len(rewards) + 1 in due
        if setting.metrics:
            meter.before_step(len(rewards), contexts, mask, is_due)
        started = clock()
        action = agent.act(contexts) if mask is None else masked_act(contexts, mask)
        seconds += clock() - started
        next_contexts, reward, terminated, truncated, info = env.step(action)
        arrived = adapting.late_rewards(info)
        started = clock()
        if arrived is None:
            agent.update(contexts, action, info.get("rewards", reward) if has_several_agents else reward)
        for late in arrived or ():
            agent.update(late.contexts, late.action, late.reward)
        seconds += clock() - started
        regrets.append(info.get("regret", math.nan))
        rewards.append(float(reward))
        if started > pace.due:
            pace.check(len(rewards))
        contexts = next_contexts
        n_episodes += bool(terminated or truncated)
        goes_on = n_episodes == len(rewards) < horizon
        done = (terminated or truncated) and not goes_on
        if is_due or (done and setting.metrics):
            meter.after_update(info, regrets)
        if goes_on:
            contexts, info = env.reset()
    if len(rewards) == 1 and not horizon:
        warnings.warn("the episode ended after one round; give the environment a horizon, to play more", stacklevel=1)
    has_fixed_arms = isinstance(contexts, np.ndarray) and np.array_equal(contexts, first_contexts)
    facts = {"seconds": seconds} | ({"fixed_arms": True} if has_fixed_arms else {})
    return _totals(regrets, rewards) | facts | (meter.record() if setting.metrics else {})


def _checkpoints(horizon: int) -> np.ndarray:
    """Evenly spaced, and at 1, 2, 5, 10, ... so that the early rounds can be read off too."""
    rounds = np.union1d(np.ceil(np.linspace(0, horizon, _CHECKPOINTS + 1)[1:]).astype(int), _OPEN_CHECKPOINTS)
    return rounds[rounds <= horizon]


def _notes(entrant: Entrant, agent: Any, meets_new_problems: bool) -> list[str]:
    """What a reader of the summary must know of how the agent played."""
    notes = []
    if meets_new_problems:
        notes.append("each run is a new problem, unlike any that it was trained on: fix problem_seed")
    if isinstance(agent, IndependentCopies) and entrant.description["agent_code"] and "independent" not in entrant.args:
        advice = "" if tags_of(entrant.factory).plays_jointly else "; set plays_jointly = True to pool them"
        notes.append(f"played as an independent copy for each agent{advice}")
    return notes


def _meets_new_problems(setting: Setting, entrant: Entrant, env: gym.Env) -> bool:
    if not (isinstance(entrant.factory, Trained) and entrant.factory.has_learned):
        return False
    draws_problems = "problem_seed" in setting.accepted and not {"problem_seed", "theta"} & set(setting.args)
    return draws_problems or bool(getattr(env.unwrapped, "resample_theta", False))


def _is_told_the_truth(entrant: Entrant, env: gym.Env) -> bool:
    if isinstance(entrant.factory, Trained):
        return "true_theta" in inspect.signature(entrant.factory.kind).parameters
    if "true_theta" not in inspect.signature(entrant.factory).parameters:
        return False
    return entrant.args.get("true_theta", read_problem(env, ["true_theta"]).facts.get("true_theta")) is not None


def _totals(regrets: Any, rewards: Any) -> Record:
    rounds = _checkpoints(len(rewards))
    regret, reward = np.cumsum(regrets)[rounds - 1], np.cumsum(rewards)[rounds - 1]
    if not np.isfinite(reward[-1]):
        raise ValueError("the environment paid a reward that is NaN or infinite")
    known = regret.tolist() if np.isfinite(regret[-1]) else None
    return {"rounds": rounds.tolist(), "regret": known, "reward": reward.tolist()}


def _what_it_learned(agent: Any) -> Record:
    learned = {"theta": None, "findings": describe(getattr(agent, "findings_", None))}
    try:
        theta = np.asarray(getattr(agent, "theta_", []), dtype=float)
    except MemoryError:
        return learned
    used = np.flatnonzero(theta) if theta.size <= _MOST_THETA_SEARCHED else np.zeros(0, int)
    values = theta.take(used)
    if not len(used) or not np.isfinite(values).all():
        return learned
    if theta.size <= _MOST_THETA_ENTRIES:
        return learned | {"theta": theta.tolist()}
    kept = np.sort(np.argsort(-np.abs(values))[: _MOST_THETA_ENTRIES // 10])
    entries = {"shape": theta.shape, "indices": used[kept].tolist(), "values": values[kept].tolist()}
    return learned | {"largest_entries": entries}


def versions() -> dict[str, str]:
    used = [*_PACKAGES, *(["stable-baselines3", "torch"] if "stable_baselines3" in sys.modules else [])]
    return {"python": platform.python_version()} | {package: version(package) for package in used}
