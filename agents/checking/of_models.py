"""The rules for models."""

import copy
import io
import itertools
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import sparse

from agents._support import checks
from agents._support.parts import telling_parts
from agents.checking import problems
from agents.checking.rules import (
    Rule,
    call_watching,
    enforce,
    global_generators_at,
    holds_any_of,
    require,
    rules_on_copies,
)
from agents.facts import FACTS, read_problem
from agents.models.base import RewardModel, checked_posterior, share_generator
from agents.models.named import make_model
from agents.models.posterior import covariance_of
from agents.models.trainers import trainer_for
from agents.rounds.candidates import Candidates, selected
from agents.rounds.layout import Layout

_UPDATES = (1, 1, 1, 5, 12, 20)  # the rounds of each
_N_DRAWS, _MOST_ASKED = 4000, 12
# The mean's, in standard deviations, and the variance's share. Moments through a link are rougher approximations.
_TOLERANCES, _TOLERANCES_OF_A_LINK = (0.12, 0.2), (0.5, 0.75)
_TAIL_OF_A_LINK = 0.005  # the error of the usual formula for a chance near 0 or 1, however small its variance
_ROUNDING = 1e-4  # of float32, after many sums


def check_model(model: Any, env: gym.Env | None = None, **arguments: Any) -> None:
    """Teaches a model a few rounds, and raises AssertionError with every rule that it breaks and the remedy.

    Args:
        model: A `RewardModel`, its class, its name, or "module:Class". An object is copied.
        env: The environment whose rounds it gets, which is copied. By default it gets small rounds, with a row for
            each arm and with one row for all, as far as it takes those. Give it for a model that needs a certain kind.
        **arguments: For a class or a name.

    Examples:
        >>> check_model("penalized", strength=0.5)
    """
    if env is not None:
        trials = [_Trial(model, arguments, env)]
    else:
        widths = [problems.WIDTH, *problems.sizes_in(model), *(one for one in arguments.values() if type(one) is int)]
        forms = [
            [*map(problems.rows_for_each_arm, widths), problems.matrix_for_each_arm()],
            list(map(problems.one_row_for_all, widths)),
        ]
        each = [[_Trial(model, arguments, problems.SmallProblem(*one, False, False)) for one in form] for form in forms]
        trials = [one for form in each for one in itertools.islice(filter(_Trial.can_begin, form), 1)] or each[0][:1]
    enforce(RULES, trials, model if isinstance(model, str) else getattr(model, "__name__", type(model).__name__))


class _Trial:
    def __init__(self, model: Any, arguments: dict[str, Any], env: gym.Env) -> None:
        self._model, self._arguments, self._env = model, arguments, env

    def new(self) -> RewardModel:
        with telling_parts(
            lambda names: read_problem(self._env, [checks.choice("fact", one, FACTS) for one in names]).facts
        ):
            model = make_model(self._model, **copy.deepcopy(self._arguments))
        share_generator(model, np.random.default_rng(0))
        return model

    @cached_property
    def offers(self) -> list[tuple[Candidates, int, float]]:
        """Each round's candidates, the place of one that was played at random, and its reward."""
        env = copy.deepcopy(self._env)
        layout, (contexts, info) = Layout.of(*read_problem(env, [])[:2]), env.reset(seed=0)
        env.action_space.seed(0)
        found: list[tuple[Candidates, int, float]] = []
        for _ in range(sum(_UPDATES) + 1):
            arms, action = layout.read(contexts, True), env.action_space.sample(info.get("action_mask"))
            contexts, reward, terminated, truncated, info = env.step(action)
            paid = info["rewards"] if layout.n_agents else reward
            found.append(
                (layout.candidates(arms), *layout.plays(arms, action, paid)[len(found) % (layout.n_agents or 1)])
            )
            contexts, info = env.reset() if terminated or truncated else (contexts, info)
        return found

    @cached_property
    def asked(self) -> Candidates:
        candidates = self.offers[-1][0]
        places = np.unique(np.linspace(0, len(candidates) - 1, _MOST_ASKED).astype(int)).tolist()
        return candidates if len(places) == len(candidates) else selected(candidates, places)

    def teach(
        self, model: RewardModel, updates: slice = slice(None), call: Callable[..., Any] | None = None
    ) -> RewardModel:
        ends = list(itertools.accumulate(_UPDATES))
        for first, end in list(itertools.pairwise([0, *ends]))[updates]:
            offers = self.offers[first:end]
            for candidates, _, _ in offers:
                model.observe(candidates)
            played = _joined([selected(candidates, [at]) for candidates, at, _ in offers])
            given = played, np.array([reward for *_, reward in offers], float), 1.0 + np.arange(first, end) % 2
            if call is None:
                model.update(*given)
            else:
                call(model.update, *given)
        return model

    def answers(self, model: RewardModel, candidates: Candidates | None = None) -> np.ndarray:
        posterior = checked_posterior(model, candidates or self.asked)
        return np.array([posterior.mean, np.sqrt(posterior.variance)])

    def can_begin(self) -> bool:
        try:
            with warnings.catch_warnings(action="ignore"), global_generators_at(0):
                self.answers(self.teach(self.new(), slice(4)))
        except Exception:
            return False
        return True

    @cached_property
    def plain(self) -> np.ndarray:
        return self.answers(self.teach(self.new()))

    @cached_property
    def repeats(self) -> bool:
        """If not, other answers can show nothing by differing."""
        with global_generators_at(0):
            return _are_close(self.answers(self.teach(self.new())), self.plain)

    def is_as_usual(self, model: RewardModel) -> bool:
        return _are_close(self.answers(model), self.plain) or not self.repeats


def _joined(each: list[Candidates]) -> Candidates:
    rows = each[0].rows.new_store()
    for at, one in enumerate(each):
        rows.write(at, one.rows)
    joined = copy.copy(each[0])
    joined.rows, joined.groups = rows.between(0, len(each)), np.concatenate([one.groups for one in each])
    return joined


def _are_close(found: np.ndarray, expected: np.ndarray, tolerance: float = 1e-7) -> bool:
    return np.allclose(found, expected, 0, tolerance * np.abs(expected).max())


def _answers(trial: _Trial) -> None:
    require(np.isfinite(trial.plain).all(), "it is not finite")


def _answers_at_first(trial: _Trial) -> None:
    trial.answers(trial.new())


def _answers_for_each_alone(trial: _Trial) -> None:
    model = trial.teach(trial.new())
    last = len(trial.asked) - 1
    together, alone = trial.answers(model), trial.answers(model, selected(trial.asked, [last]))
    is_steady = _are_close(trial.answers(model), together)
    gap = np.abs(alone[:, 0] - together[:, last]).max()
    require(
        not is_steady or gap <= 10 * _ROUNDING * np.abs(together).max(), "it differs when a candidate is asked alone"
    )


def _draws_agree(trial: _Trial) -> None:
    posterior = checked_posterior(trial.teach(trial.new()), trial.asked)
    draws = posterior.sample(np.random.default_rng(0), _N_DRAWS)
    require(
        np.array_equal(draws, posterior.sample(np.random.default_rng(0), _N_DRAWS)), "equal generators gave other draws"
    )
    paid = list({reward for *_, reward in trial.offers})
    is_binary = len(paid) <= 2
    of_mean, of_variance = _TOLERANCES_OF_A_LINK if is_binary else _TOLERANCES
    slack = _ROUNDING * np.abs(posterior.mean).max()
    spreads = np.sqrt(posterior.variance) + slack
    allowed = np.maximum(of_mean * spreads, _TAIL_OF_A_LINK * np.ptp(paid) * is_binary)
    found = f"{draws.mean(axis=0).round(3)} where the means are {posterior.mean.round(3)}"
    require((np.abs(draws.mean(axis=0) - posterior.mean) <= allowed).all(), f"the draws average {found}")
    found = f"{draws.var(axis=0).round(4)} where it states {posterior.variance.round(4)}"
    larger = np.maximum(spreads, draws.std(axis=0))
    gaps = np.abs(draws.var(axis=0) - posterior.variance)
    require((gaps <= of_variance * larger**2).all(), f"the draws have the variances {found}")
    covariance = covariance_of(posterior)
    require(
        _are_close(covariance.diagonal(), posterior.variance, 0.01), "the covariance's diagonal is not the variance"
    )
    gaps = np.abs(np.cov(draws.T) - covariance)
    require((gaps <= of_variance * np.outer(larger, larger)).all(), "the draws have another covariance")


def _repeats(trial: _Trial) -> None:
    require(trial.repeats, "a second model answered otherwise")
    with global_generators_at(1):
        require(trial.is_as_usual(trial.teach(trial.new())), "its answers follow a global generator")


def _is_unchanged_by_questions(trial: _Trial) -> None:
    model = trial.teach(trial.new(), slice(1))
    for at in range(1, len(_UPDATES)):
        posterior = checked_posterior(model, trial.offers[at][0])
        posterior.sample(np.random.default_rng(0), 2)
        model.state()
        trial.teach(model, slice(at, at + 1))
    require(trial.is_as_usual(model), "it answered otherwise after it was asked")
    require(trial.is_as_usual(model), "it gave two answers to one question")


def _leaves_its_inputs(trial: _Trial) -> None:
    def watching(update: Callable[..., Any], played: Candidates, *given: np.ndarray) -> None:
        groups = played.groups.copy()
        call_watching(update, played, *given)
        require(np.array_equal(groups, played.groups), "update changed the candidates' groups")

    trial.teach(trial.new(), call=watching)


def _keeps_no_input(trial: _Trial) -> None:
    given: list[np.ndarray] = []

    def noting(update: Callable[..., Any], played: Candidates, *arrays: np.ndarray) -> None:
        given.extend(arrays)
        update(played, *arrays)

    model = trial.teach(trial.new(), call=noting)
    require(not holds_any_of(model, given), "it still holds the rewards or the weights that it was given")


def _can_be_copied(trial: _Trial) -> None:
    model = trial.teach(trial.new(), slice(4))
    state = np.random.get_state()
    require(trial.is_as_usual(trial.teach(copy.deepcopy(model), slice(4, None))), "the copy answered otherwise")
    np.random.set_state(state)
    require(trial.is_as_usual(trial.teach(model, slice(4, None))), "teaching the copy changed the original")


def _stores_itself(trial: _Trial) -> None:
    model = trial.teach(trial.new(), slice(5))
    if (state := model.state()) is None:
        return
    require(
        all(isinstance(one, np.ndarray) and one.dtype != object for one in state.values()), "a value is no plain array"
    )
    np.savez(file := io.BytesIO(), *state.values())
    restored = trial.new()
    restored.restore(dict(zip(state, np.load(io.BytesIO(file.getvalue())).values(), strict=True)))
    is_steady = _are_close(trial.answers(model), trial.answers(model))
    require(
        _are_close(trial.answers(restored), trial.answers(model)) or not is_steady,
        "the restored model answers otherwise",
    )
    if isinstance(model.rng, np.random.Generator):  # it belongs to the agent
        restored.rng.bit_generator.state = model.rng.bit_generator.state
    later = []
    for one in (restored, model):
        with global_generators_at(0):
            later.append(trial.answers(trial.teach(one, slice(5, None))))
    require(_are_close(later[0], later[1]) or not trial.repeats, "the restored model goes on to learn otherwise")


def _grows(trial: _Trial) -> None:
    asked = trial.asked
    if not trial.new().can_grow or len(asked.context_shape) > 1:
        return
    wider = sparse.hstack([sparse.csr_array(asked.features), np.zeros((len(asked), 1))], format="csr")
    groups = asked.groups if asked.has_group_effects else None
    new_row = sparse.csr_array(([1.0], ([0], [wider.shape[1] - 1])), (1, wider.shape[1]))
    forms = [] if asked.schema.is_sparse else [sparse.csr_array.toarray]
    if asked.schema.is_sparse or _all_can_grow(trial.new()):  # or a model inside it need not take CSR features
        forms.append(sparse.csr_array)
    for form in forms:
        model = trial.teach(trial.new())
        new = Candidates(form(new_row), None if groups is None else [asked.n_groups])
        try:
            trainer_for(model).check(new.schema)
        except ValueError:  # a limit that it states
            return
        rewards = np.array([reward for *_, reward in trial.offers[:-1]])
        model.update(new, rewards[[np.abs(rewards - trial.answers(model, new)[0]).argmin()]], np.ones(1))
        means = trial.answers(model, Candidates(form(wider), groups))[0]
        at_first = np.linalg.norm(trial.plain[0] - trial.answers(trial.new())[0])
        allowed = 0.5 * at_first + np.linalg.norm(trial.plain[1]) * (np.linalg.norm(means) > 0.1 * at_first)
        require(np.linalg.norm(means - trial.plain[0]) <= allowed, "it forgot what it knew when it grew")


def _all_can_grow(model: RewardModel) -> bool:
    return model.can_grow and all(map(_all_can_grow, model.__parts__()))


def _learns_every_round(trial: _Trial) -> None:
    def with_other_rewards(first: int) -> bool:
        def changing(update: Callable[..., Any], played: Candidates, rewards: np.ndarray, weights: np.ndarray) -> None:
            update(played, np.where(np.arange(len(rewards)) < first, rewards, low + high - rewards), weights)

        return not trial.is_as_usual(trial.teach(trial.new(), call=changing))

    low, *_, high = sorted(reward for *_, reward in trial.offers)
    require(with_other_rewards(1) or not with_other_rewards(0), "only the first reward of each update mattered")


def _offers_estimates(trial: _Trial) -> None:
    model, schema = trial.teach(trial.new()), trial.asked.schema
    for name, kinds in (("theta_", "biuf"), ("support_", "b")):
        if (offered := getattr(model, name, None)) is not None:
            array = np.asarray(offered)
            fits = array.dtype.kind in kinds and array.size in (schema.width, schema.width * schema.n_functions)
            require(fits, f"{name} has the shape {array.shape} and the type {array.dtype} for {schema.width} features")


RULES = [
    Rule(
        "It can be made and taught, and gives a Posterior with a mean and a variance for each candidate.",
        "Mend that. If it needs a certain kind or size of round, pass env=.",
        _answers,
    ),
    Rule("It answers before its first update.", "Give the prior then.", _answers_at_first),
    Rule(
        "A candidate's posterior does not depend on which others are asked about.",
        "Use each candidate's own features and group, and not its place or the others' statistics.",
        _answers_for_each_alone,
    ),
    Rule(
        "Draws agree with the mean, the variance and the covariance.",
        "Draw (n, candidates) from the generator that the sampler is given, without the noise of a single reward.",
        _draws_agree,
    ),
    Rule("The same seed gives the same model.", "Draw only from self.rng. Keep no state on the class.", _repeats),
    Rule(
        "Asking changes no state.",
        "Change the model only in observe and update, and draw nothing from self.rng in posterior.",
        _is_unchanged_by_questions,
    ),
    Rule("It learns every round of an update.", "Use all the rows, since a log comes in batches.", _learns_every_round),
    *rules_on_copies(_leaves_its_inputs, _keeps_no_input, _can_be_copied),
    Rule(
        "state and restore carry all that it has learned.",
        "Put every learned value into state as a NumPy array, and read each in restore; or return None from state.",
        _stores_itself,
    ),
    Rule(
        "With can_grow, it takes more features, more groups and CSR features, and keeps what it knew.",
        "Make room for them in update and in posterior, or set can_grow = False.",
        _grows,
    ),
    Rule(
        "theta_ and support_ have an entry for each feature, or for each feature and group.",
        "Leave out any intercept, and make support_ booleans.",
        _offers_estimates,
    ),
]
