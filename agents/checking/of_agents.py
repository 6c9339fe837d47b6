"""The rules for agents."""

import copy
import inspect
import operator
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from agents import registry
from agents.base import Agent
from agents.checking.problems import N_ROUNDS, problems_for
from agents.checking.rules import (
    Rule,
    arrays_in,
    call_watching,
    enforce,
    global_generators_at,
    holds_any_of,
    match_generators,
    require,
    rules_on_copies,
)
from agents.masking import first_action
from agents.tags import tags_of

_TRIAL_ROUNDS = 3
_ASKED_EVERY = 7  # rounds


def check_agent(agent: Any, env: gym.Env | None = None, **params: Any) -> None:
    """Plays an agent for a few short runs, and raises AssertionError with every rule that it breaks and the remedy.

    Args:
        agent: A class or a name, as for `make`; or an object with `act` and `update`, which is copied.
        env: The environment to play, which is copied. By default it is the first of a few small ones that the agent
            can play. Give it for an agent that needs a certain kind, or for an object whose sizes cannot be told.
        **params: For a class, as for `make`.

    Examples:
        >>> check_agent("linucb", ridge=10)
    """
    is_object = hasattr(agent, "act") and not isinstance(agent, type)
    if is_object and params:
        raise ValueError(f"the agent is an object, and takes no further arguments; got {', '.join(params)}")
    factory = None if is_object else registry.lookup(agent)

    def make(problem: gym.Env) -> Any:
        return copy.deepcopy(agent) if factory is None else registry.make(factory, problem, 0, **copy.deepcopy(params))

    trials = (
        _Trial(make, problem) for problem in (problems_for(agent if is_object else None) if env is None else [env])
    )
    first = next(trials)
    chosen = first if first.can_begin() else next((one for one in trials if one.can_begin()), first)
    enforce(RULES, [chosen], agent if isinstance(agent, str) else getattr(agent, "__name__", type(agent).__name__))


class _Run:
    """An agent on its own copy of the environment."""

    def __init__(self, make: Callable[[gym.Env], Any], env: gym.Env) -> None:
        self.env = copy.deepcopy(env)
        self.contexts, self.info = self.env.reset(seed=0)
        self.env.action_space.seed(0)
        self.agent = make(self.env)
        self.actions: list[Any] = []
        self.rounds: list[tuple[Any, Any, Any]] = []

    def play(self, n_rounds: int, call: Callable[..., Any] = operator.call) -> "_Run":
        for _ in range(n_rounds):
            contexts, mask = copy.deepcopy((self.contexts, self.info.get("action_mask")))
            action = call(self.agent.act, contexts, **({} if mask is None else {"mask": mask}))
            for round_ in self.step(action):
                call(self.agent.update, *round_)
        return self

    def step(self, action: Any) -> list[tuple[Any, Any, Any]]:
        """Returns the rounds whose rewards have arrived."""
        space = self.env.action_space
        require(space.contains(np.asarray(action, space.dtype)), f"act returned {action!r}, which is not in {space}")
        require(isinstance(space, gym.spaces.Box) or np.asarray(action).dtype.kind in "iu", f"act returned {action!r}")
        contexts = copy.deepcopy(self.contexts)
        self.contexts, reward, terminated, truncated, self.info = self.env.step(action)
        self.actions.append(np.array(action).tolist())
        paid = self.info.get("rewards", reward) if isinstance(space, gym.spaces.MultiDiscrete) else reward
        arrived = [one[1:] for one in self.info.get("feedback", [(0, contexts, action, paid)])]
        self.rounds += copy.deepcopy(arrived)
        if terminated or truncated:
            self.contexts, self.info = self.env.reset()
        return copy.deepcopy(arrived)

    def is_like(self, other: "_Run") -> bool:
        estimates = [np.asarray(getattr(one.agent, "theta_", 0.0), float) for one in (self, other)]
        return self.actions == other.actions and np.allclose(estimates[0], estimates[1], 1e-6, 1e-9, equal_nan=True)


class _Trial:
    def __init__(self, make: Callable[[gym.Env], Any], env: gym.Env) -> None:
        self._make, self._env = make, env

    def new(self) -> _Run:
        return _Run(self._make, self._env)

    def can_begin(self) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"), global_generators_at(0):
                self.new().play(_TRIAL_ROUNDS)
        except Exception:
            return False
        return True

    @cached_property
    def plain(self) -> _Run:
        return self.new().play(N_ROUNDS)

    @cached_property
    def repeats(self) -> bool:
        """If not, other runs can show nothing by differing."""
        with global_generators_at(0):
            return self.new().play(N_ROUNDS).is_like(self.plain)


def _plays(trial: _Trial) -> None:
    require(len(trial.plain.actions) == N_ROUNDS, "it did not finish")


def _repeats(trial: _Trial) -> None:
    require(trial.repeats, "a second agent played otherwise")
    with global_generators_at(1):
        require(trial.new().play(N_ROUNDS).is_like(trial.plain), "its play follows a global generator")


def _is_unchanged_by_questions(trial: _Trial) -> None:
    run = trial.new()
    has_probabilities = hasattr(run.agent, "action_probabilities") and not isinstance(
        run.env.action_space, gym.spaces.Box
    )
    for at in range(N_ROUNDS):
        shown = [run.contexts, trial.plain.rounds[-1][0]] if at % _ASKED_EVERY == 0 else []
        for contexts in copy.deepcopy(shown):
            getattr(run.agent, "theta_", None)
            if has_probabilities:
                run.agent.action_probabilities(contexts)
            for name in ("predict", "uncertainty"):
                if isinstance(run.agent, Agent) and hasattr(run.agent, name):
                    getattr(run.agent, name)(contexts)
        run.play(1)
    require(not trial.repeats or run.is_like(trial.plain), "it played otherwise after it was asked")


def _leaves_its_inputs(trial: _Trial) -> None:
    trial.new().play(N_ROUNDS // 3, call_watching)


def _keeps_no_input(trial: _Trial) -> None:
    run, given = trial.new(), list[np.ndarray]()

    def noting(method: Callable[..., Any], contexts: Any, *others: Any, **named: Any) -> Any:
        if isinstance(run.agent, Agent) and isinstance(contexts, np.ndarray):
            contexts = contexts.astype(float)  # such an array reaches `learn` as it is
        given.extend(arrays_in([contexts, others, named]))
        return method(contexts, *others, **named)

    run.play(N_ROUNDS // 3, noting)
    require(not holds_any_of(run.agent, given), "it still holds an array that it was given, or a view of one")


def _can_be_copied(trial: _Trial) -> None:
    run = trial.new().play(N_ROUNDS // 2)
    twin = copy.deepcopy(run)
    state = np.random.get_state()
    twin.play(N_ROUNDS - N_ROUNDS // 2)
    np.random.set_state(state)
    run.play(N_ROUNDS - N_ROUNDS // 2)
    require(not trial.repeats or twin.is_like(trial.plain), "the copy played otherwise")
    require(not trial.repeats or run.is_like(trial.plain), "playing the copy changed the original")


def _learns_without_acting(trial: _Trial) -> None:
    run = trial.new()
    for round_ in copy.deepcopy(trial.plain.rounds):
        run.agent.update(*round_)
    run.play(1)
    prompt, late = trial.new(), trial.new()
    rounds = trial.plain.rounds[: N_ROUNDS // 6]
    for round_, other in zip(rounds, rounds[1:] + rounds[:1], strict=True):
        prompt.agent.act(copy.deepcopy(round_[0]))
        late.agent.act(copy.deepcopy(other[0]))
        match_generators(late.agent, prompt.agent)
        for one in (prompt, late):
            one.agent.update(*copy.deepcopy(round_))
    for one in (prompt, late):
        with global_generators_at(0):
            one.play(N_ROUNDS // 6)
    require(prompt.is_like(late) or not trial.repeats, "what it learned depended on the round that it last acted in")


def _obeys_masks(trial: _Trial) -> None:
    run, rng = trial.new(), np.random.default_rng(0)
    agent, space = run.agent, run.env.action_space
    takes_masks = isinstance(agent, Agent) or "mask" in inspect.signature(agent.act).parameters
    refuses = tags_of(getattr(agent, "copies", [agent])[0]).refuses_masks
    if not takes_masks or refuses or not isinstance(space, gym.spaces.Discrete | gym.spaces.MultiDiscrete):
        return
    shape = (*(space.shape or ()), int(np.max(getattr(space, "nvec", getattr(space, "n", 0)))))
    for at in range(N_ROUNDS):
        draws = rng.random(shape) * run.info.get("action_mask", 1)
        mask = draws > draws.max(axis=-1, keepdims=True) / 2
        if at % _ASKED_EVERY == 0 and _takes_a_mask(agent, "action_probabilities"):
            chances = np.asarray(agent.action_probabilities(run.contexts, mask=mask))
            require(not chances[~mask].any(), "action_probabilities gave a masked arm a chance")
        action = agent.act(copy.deepcopy(run.contexts), mask=mask.copy())
        is_played = (np.asarray(action) - first_action(space))[..., None] == np.arange(shape[-1])
        require(mask[is_played].all(), f"act chose {action} under the mask {mask.astype(int).tolist()}")
        for round_ in run.step(action):
            agent.update(*round_)


def _takes_a_mask(agent: Any, method: str) -> bool:
    return isinstance(agent, Agent) or (
        hasattr(agent, method) and "mask" in inspect.signature(getattr(agent, method)).parameters
    )


def _gives_probabilities(trial: _Trial) -> None:
    run = trial.new()
    if not hasattr(run.agent, "action_probabilities") or isinstance(run.env.action_space, gym.spaces.Box):
        return
    n_impossible = 0
    for _ in range(N_ROUNDS // 3):
        mask = run.info.get("action_mask")
        chances = np.asarray(run.agent.action_probabilities(run.contexts, *([] if mask is None else [mask])), float)
        require(chances.min() >= 0 and np.allclose(chances.sum(axis=-1), 1), f"action_probabilities gave {chances}")
        places = np.array(run.play(1).actions[-1])[..., None] - first_action(run.env.action_space)
        n_impossible += not np.take_along_axis(chances, places, axis=-1).all()
    require(n_impossible <= 1, "act chose arms that were said to have no chance")  # a share of draws can miss one


RULES = [
    Rule(
        "It can be made, and plays actions of the action space.",
        "Mend that. If it needs a certain kind or size of problem, pass env=.",
        _plays,
    ),
    Rule(
        "The same seed gives the same play.",
        "Take `seed`, and draw only from a generator made from it, such as self.rng. Keep no state on the class.",
        _repeats,
    ),
    Rule(
        "Asking changes no state.",
        "Change the agent only in learn or update, and draw nothing from its generator in scores or in a question.",
        _is_unchanged_by_questions,
    ),
    *rules_on_copies(_leaves_its_inputs, _keeps_no_input, _can_be_copied),
    Rule(
        "update works without an act before it.",
        "Learn from update's arguments alone, since rewards may come late or from a log.",
        _learns_without_acting,
    ),
    Rule("Masks are obeyed.", "Choose only among the arms that the mask marks, when exploring too.", _obeys_masks),
    Rule(
        "action_probabilities is the distribution of act.",
        "Give each arm its chance, and override both methods or neither.",
        _gives_probabilities,
    ),
]
