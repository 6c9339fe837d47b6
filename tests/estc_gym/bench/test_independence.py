"""A run depends only on its configuration and its seed."""

import functools
import os
import random
import subprocess
import sys
import threading
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch
from sklearn.linear_model import SGDRegressor

import agents
from estc_gym import bench
from estc_gym.bench.planning import code, identity
from estc_gym.bench.planning.jobs import Entrant, Job, Setting
from estc_gym.bench.running import play

LASSO, SMALL = "LassoBandit-v0", {"dim": 6, "horizon": 30}
FIXED = SMALL | {"problem_seed": 1}


def regrets(agent, out, env=LASSO, args=FIXED, seeds=3, agent_args=None, **options):
    config = {"seeds": seeds, "envs": [{"id": env, "args": args}], "agents": [{"id": agent, "args": agent_args or {}}]}
    return bench.sweep(config, out, **options).set_index("seed")["regret"].to_dict()


class Greedy:
    def __init__(self, observation_space, action_space, regressor=None, inside=None):
        self.regressor = inside["regressors"][0] if inside else regressor or SGDRegressor(random_state=0)

    def act(self, contexts):
        return int(self.regressor.predict(contexts).argmax()) if hasattr(self.regressor, "coef_") else 0

    def update(self, contexts, action, reward):
        self.regressor.partial_fit(contexts[action][None].astype(float), [reward])


class Builder:
    def __init__(self, regressor):
        self.regressor = regressor

    def __call__(self, observation_space, action_space):
        return Greedy(observation_space, action_space, self.regressor)


HOLDERS = {
    "argument": lambda one: (Greedy, {"regressor": one}),
    "nested": lambda one: (Greedy, {"inside": {"regressors": [one]}}),
    "partial": lambda one: (functools.partial(Greedy, regressor=one), {}),
    "callable object": lambda one: (Builder(one), {}),
    "method": lambda one: (Builder(one).__call__, {}),
}


@pytest.mark.parametrize("holder", HOLDERS)
def test_every_run_starts_from_the_objects_as_they_were_given(holder, tmp_path):
    given = SGDRegressor(random_state=0)
    factory, args = HOLDERS[holder](given)
    assert regrets(factory, tmp_path / "given", agent_args=args) == regrets(Greedy, tmp_path / "own")
    assert not hasattr(given, "coef_")


def test_an_environments_objects_are_copied_too(tmp_path):
    class Tiring:
        n_calls = 0

        def __call__(self, values):
            self.n_calls += 1
            return values / self.n_calls

    link = Tiring()
    alone = regrets("random", tmp_path / "alone", args=SMALL | {"link": link}, seeds=[2])
    assert regrets("random", tmp_path / "all", args=SMALL | {"link": link})[2] == alone[2] and not link.n_calls


def test_what_all_runs_must_share_is_pointed_out(tmp_path):
    shared = SGDRegressor(random_state=0)
    with pytest.warns(UserWarning, match="a run changed shared, which all runs share"):
        regrets(lambda observations, actions: Greedy(observations, actions, shared), tmp_path / "closure")
    with pytest.warns(UserWarning, match="lock cannot be copied"):
        regrets(lambda o, a, lock: Greedy(o, a), tmp_path / "lock", agent_args={"lock": threading.Lock()})


def by_closure(width):
    def factory(observations, actions, seed):
        return agents.LinUCB(observations, actions, exploration=width, fit_intercept=False, seed=seed)

    return factory


def by_class(width):
    class Fixed(agents.LinUCB):
        def radius(self):
            return width

    return Fixed


FACTORIES = {
    "partial": lambda width: functools.partial(agents.LinUCB, exploration=width),
    "closure": by_closure,
    "default": lambda width: (
        lambda o, a, seed, width=width: agents.LinUCB(o, a, exploration=width, fit_intercept=False, seed=seed)
    ),
    "class": by_class,
    "attribute": lambda width: type("Own", (agents.LinUCB,), {"width": width, "radius": lambda self: self.width}),
    "two lambdas": lambda width: [
        lambda o, a, seed: by_closure(0.1)(o, a, seed),
        lambda o, a, seed: by_closure(30)(o, a, seed),
    ][width > 1],
}


@pytest.mark.parametrize("kind", FACTORIES)
def test_two_factories_that_hold_other_values_get_their_own_runs(kind, tmp_path):
    def found(entries, out):
        config = {"seeds": 2, "envs": [{"id": LASSO, "args": SMALL}], "agents": entries}
        return bench.sweep(config, tmp_path / out)

    plain = found([{"id": "linucb", "grid": {"exploration": [0.1, 30]}}], "plain")
    made = [{"id": FACTORIES[kind](width), "name": str(width)} for width in (0.1, 30)]
    assert found(made, "made")["regret"].tolist() == plain["regret"].tolist()
    again = [{"id": FACTORIES[kind](width), "name": str(width)} for width in (0.1, 30)]
    assert found(again, "again")["key"].tolist() == bench.load(tmp_path / "made")["key"].tolist()


def test_environments_and_metrics_that_hold_other_values_have_other_keys():
    from estc_gym.envs.families import LassoBandit

    def key(dim, factor):
        setting = Setting.of(functools.partial(LassoBandit, dim=dim), {}, metrics=[lambda env, agent: factor])
        return Job(setting, Entrant.of("random", {}), 0).key

    assert len({key(5, 1), key(5, 1), key(6, 1), key(5, 2)}) == 3


def test_a_local_classs_digest_is_the_same_in_every_process():
    script = "from tests.estc_gym.bench.test_independence import *; print(identity.describe(by_class({'a', 'b'})))"
    env = os.environ | {"PYTHONHASHSEED": "5"}
    said = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True, env=env).stdout
    assert said.strip() == identity.describe(by_class({"a", "b"}))


def test_two_classes_of_one_name_are_told_apart_and_one_is_shown_by_its_name(tmp_path):
    def model(variance):
        class Flat(agents.models.RewardModel):
            def update(self, played, rewards, weights):
                pass

            def posterior(self, candidates):
                return agents.models.Posterior(candidates.features.sum(axis=1), variance)

        return Flat

    entrants = [("model-agent", {"model": model(variance)}) for variance in (0, 100)]
    summary = bench.compare(LASSO, entrants, env_args=SMALL, runs=2, out=tmp_path)
    assert summary["agent"].str.fullmatch(r"model-agent:model=Flat#\w{6}").all() and summary["regret"].nunique() == 2
    assert set(bench.load(tmp_path)["agent.model"]) == {"Flat"}


@pytest.mark.filterwarnings("error:.*different code")
def test_other_models_are_not_other_code(tmp_path):
    class Own(agents.models.BayesianLinear):
        pass

    for model in (Own, "spike-and-slab"):
        bench.compare(LASSO, [("model-agent", {"model": model}), "model-agent"], env_args=SMALL, runs=1, out=tmp_path)
        assert len(bench.load(tmp_path)) == 2
    assert len(bench.load(tmp_path, everything=True)) == 3


def test_the_digest_covers_every_file_that_a_run_executes():
    executed, root = set(), Path(agents.__file__).parents[1]
    args = SMALL | {"share": 0.5, "k": 2, "delay": 1}
    setting = Setting.of(LASSO, args, metrics=["simple_regret"])
    sys.setprofile(lambda frame, *_: executed.add(frame.f_code.co_filename))
    try:
        record = play.execute(setting, Entrant.of("greedy", {}), 0)
    finally:
        sys.setprofile(None)
    ours = {
        path for path in map(Path, executed) if any(path.is_relative_to(root / one) for one in ("agents", "estc_gym"))
    }
    assert "error" not in record and root / "estc_gym/wrappers/masks.py" in ours
    assert ours <= set(code.deciding_files())


class Shop(gym.Env):
    """Its rounds come from a space that all instances share, and from NumPy's global generator."""

    observation_space = gym.spaces.Box(-1, 1, (4, 2))
    action_space = gym.spaces.Discrete(4)

    def reset(self, *, seed=None, options=None):
        self.n_rounds = 0
        return self.observation_space.sample(), {}

    def step(self, action):
        self.n_rounds += 1
        contexts = self.observation_space.sample()
        return contexts, 0.0, False, self.n_rounds == 20, {"regret": action + contexts.item(0) + np.random.random()}


DRAWS = {
    "space": lambda space: space.sample(),
    "numpy": lambda space: np.random.randint(space.n),
    "python": lambda space: random.randrange(space.n),
    "torch": lambda space: int(torch.randint(space.n, ())),
}


class Drawing:
    def __init__(self, observation_space, action_space, source="space"):
        self.space, self.source = action_space, source
        DRAWS[source](action_space)

    def act(self, contexts):
        return DRAWS[self.source](self.space)

    def update(self, contexts, action, reward):
        pass


def generators():
    return (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
        torch.get_rng_state().tolist(),
    )


@pytest.mark.parametrize("env, args", [(LASSO, FIXED), ("MultiAgentLassoBandit-v0", FIXED), (Shop, {})])
@pytest.mark.parametrize("source", DRAWS)
def test_unseeded_draws_repeat_and_leave_the_callers_generators_alone(source, env, args, tmp_path):
    found = regrets(Drawing, tmp_path / "all", env, args, agent_args={"source": source})
    DRAWS[source](Shop.action_space)
    before = generators()
    alone = regrets(Drawing, tmp_path / "alone", env, args, seeds=[2], agent_args={"source": source})
    assert generators() == before and alone[2] == found[2] and len(set(found.values())) == 3


def test_a_run_gives_a_shared_space_its_generator_back():
    generator = Shop.action_space.np_random
    state = generator.bit_generator.state
    assert "error" not in play.execute(Setting.of(Shop, {}), Entrant.of(Drawing, {}), 0)
    assert Shop.action_space.np_random is generator and generator.bit_generator.state == state


def test_an_agent_that_imports_torch_late_repeats_in_a_worker(tmp_path, monkeypatch):
    (tmp_path / "late_torch.py").write_text(
        "class Late:\n"
        "    def __init__(self, observation_space, action_space):\n"
        "        import torch\n"
        "        self.weights = torch.randn(6).numpy()\n"
        "    def act(self, contexts): return int((contexts @ self.weights).argmax())\n"
        "    def update(self, contexts, action, reward): pass\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert regrets("late_torch:Late", tmp_path / "two", jobs=2) == regrets("late_torch:Late", tmp_path / "one")


GENERATORS = {
    "numpy": (np.random.default_rng, lambda rng: int(rng.integers(4))),
    "numpy's legacy": (np.random.RandomState, lambda rng: rng.randint(4)),
    "python": (random.Random, lambda rng: rng.randrange(4)),
    "torch": (lambda seed: torch.Generator().manual_seed(seed), lambda rng: int(torch.randint(4, (), generator=rng))),
}


class Holding(Drawing):
    def __init__(self, *, rng, kind):
        self.rng, self.kind = rng, kind

    def act(self, contexts):
        return GENERATORS[self.kind][1](self.rng)


@pytest.mark.parametrize("is_made", [False, True])
@pytest.mark.parametrize("kind", GENERATORS)
def test_a_generator_that_is_given_has_another_stream_in_each_run(kind, is_made, tmp_path):
    def found(own_seed, out, seeds=3):
        args = {"rng": GENERATORS[kind][0](own_seed), "kind": kind}
        agent, args = (Holding(**args), {}) if is_made else (Holding, args)
        return regrets(agent, tmp_path / out, args=FIXED | {"fixed_arms": True}, seeds=seeds, agent_args=args)

    first = found(1, "first")
    assert len({*first.values(), *found(2, "other").values()}) == 6 and found(1, "alone", [2])[2] == first[2]


def test_a_sentinel_keeps_its_identity():
    sentinel = object()
    entrant = Entrant.of(lambda observations, actions, given: given, {"given": [sentinel]})
    assert entrant.make(gym.make(LASSO), 0)[0] is sentinel
