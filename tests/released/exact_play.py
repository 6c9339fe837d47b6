"""Digests of all that the model agents and `Policy` do, to the last bit, for use while their insides are rebuilt.

The last bits depend on the processor, so record and compare on one machine:

    python -m tests.released.exact_play record FILE     with the earlier code
    python -m tests.released.exact_play compare FILE [WORD]
"""

import copy
import hashlib
import json
import pickle
import sys
import tempfile
import warnings
import zipfile
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

import agents
from agents import exploration, models
from agents.registry import refusal
from estc_gym import bench
from estc_gym.data import load_log
from estc_gym.offline.evaluation import evaluate
from estc_gym.policy import Policy
from estc_gym.wrappers import AvailableArms, Slates
from tests.estc_gym.policy.shop import OFFERS, customers, uniform_log
from tests.helpers import small

_rng = np.random.default_rng(5)
_ROWS = _rng.standard_normal((500, 6))
_WIDE = _rng.standard_normal((300, 400)) * (_rng.random((300, 400)) < 0.05)
_WIDE[:, :3] = _ROWS[:300, :3]
_TABLE = {"data": _ROWS, "target": _ROWS[:, :3].argmax(axis=1)}
_WIDE_TABLE = {"data": _WIDE, "target": _WIDE[:, :3].argmax(axis=1)}
_TASKS = {"task": np.arange(500) % 2}
LASSO, LABELS = "LassoBandit-v0", "ClassificationBandit-v1"
FORMS = {
    "rows": (LASSO, {}),
    "wide rows": (LASSO, {"dim": 1100, "horizon": 80}),
    "fixed arms": (LASSO, {"fixed_arms": True, "n_arms": 400}),
    "clicks": (LASSO, {"link": "logistic"}),
    "matrices": ("LowRankBandit-v0", {}),
    "tensors": ("TensorBandit-v0", {}),
    "agents": ("MultiAgentLassoBandit-v0", {"horizon": 100}),
    "many agents": ("MultiAgentLassoBandit-v0", {"horizon": 30, "n_agents": 20}),
    "blocks": ("ClassificationBandit-v0", _TABLE),
    "one row": (LABELS, _TABLE),
    "two labels": (LABELS, {"data": _ROWS, "target": _ROWS[:, 0] * _ROWS[:, 1] > 0}),
    "one wide row": (LABELS, _WIDE_TABLE | {"horizon": 80}),
    "one sparse row": (LABELS, _WIDE_TABLE | {"sparse": True, "horizon": 80}),
    "a row for each agent": (LABELS, _TABLE | _TASKS | {"horizon": 60}),
    "a sparse row for each agent": (LABELS, _TABLE | _TASKS | {"sparse": True, "horizon": 60}),
    "sparse rows": ("SparseFeaturesBandit-v0", {}),
    "wide sparse rows": ("SparseFeaturesBandit-v0", {"dim": 1500, "horizon": 80}),
    "catalogue": ("CatalogueBandit-v0", {}),
    "adverts": ("ClickBandit-v0", {}),
    "wheel": ("WheelBandit-v0", {}),
    "switches": (LASSO, {"switch_every": 200, "horizon": 700}),
    "drift": (LASSO, {"drift_every": 300, "horizon": 900}),
    "outliers": (LASSO, {"horizon": 900, "switch_every": 600}),
    "unequal noise": (LASSO, {"fixed_arms": True, "horizon": 700}),
    "masks": (LASSO, {"fixed_arms": True, "n_arms": 8}),
    "masks of agents": ("MultiAgentLassoBandit-v0", {"horizon": 60}),
    "masks on one row": (LABELS, _TABLE),
    "slates": (LASSO, {"n_arms": 6}),
    "cube": ("HypercubeBandit-v0", {}),
    "full history": (LASSO, {"dim": 5, "horizon": 45_000, "switch_every": 41_000}),
}
SHORT_FORMS = [name for name in FORMS if name != "full history"]
MAIN_FORMS = ["rows", "agents", "one row", "sparse rows", "outliers", "masks"]


class Means(models.RewardModel):
    def __init__(self):
        self.sums = np.array([np.zeros(400), np.ones(400)])

    def observe(self, candidates):
        self.sums[1] += 1e-3

    def update(self, played, rewards, weights):
        np.add.at(self.sums[0], played.groups, weights * rewards + 1e-3 * self.rng.random())
        np.add.at(self.sums[1], played.groups, weights)

    def posterior(self, candidates):
        sums, counts = self.sums[:, candidates.groups]
        return models.Posterior(sums / counts + 1e-3 * np.ravel(candidates.features.sum(axis=1)), 1 / counts)

    def state(self):
        return {"sums": self.sums}

    def restore(self, state):
        self.sums = state["sums"].copy()


class Softmax(exploration.Explorer):
    seen = 0.0

    def probabilities(self, posterior, n_rounds, rng):
        odds = np.exp((posterior.mean - posterior.mean.max()) * np.sqrt(n_rounds + self.seen))
        return odds / odds.sum()

    def update(self, posterior, played, n_rounds):
        self.seen += posterior.variance[played] * played / (n_rounds + 1)


def changed(parent, method):
    """A subclass whose method makes a difference."""

    def update(self, played, rewards, weights=None):
        parent.update(self, played, 0.5 * rewards, weights)

    def posterior(self, candidates):
        found = parent.posterior(self, candidates)
        return models.Posterior(found.mean, 4 * found.variance)

    def observe(self, candidates):
        self.rng.random()
        parent.observe(self, candidates)

    return type("Child", (parent,), {method: locals()[method]} if method else {})


MODELS = {
    "ridge": models.BayesianLinear,
    "diagonal": lambda: models.BayesianLinear(max_full_features=2),
    "slab": models.SpikeAndSlab,
    "penalized": models.Penalized,
    "process": models.GaussianProcess,
    "trees": models.TreeEnsemble,
    "bootstrap": lambda: models.Bootstrap(n_copies=2, refit_growth=2),
    "network": lambda: models.NeuralLinear(n_steps=2, hidden=[4]),
    "average": lambda: models.ModelAverage(["bayesian-linear", Means, models.Robust("spike-and-slab")], [1, 2, 3]),
    "forgetting": lambda: models.Forgetting(models.Robust("bayesian-linear")),
    "robust": lambda: models.Robust(models.Forgetting(Means)),
    "own": Means,
}


def environment(form):
    env_id, arguments = FORMS[form]
    env = small(env_id, **{"horizon": 250} | arguments)
    return AvailableArms(env) if "masks" in form else Slates(env) if form == "slates" else env


def paid(form, reward, action, rng):
    if form == "outliers":
        return reward + 0.3 * rng.standard_t(1.1)
    return reward + 0.2 * 3.0**action * rng.standard_normal() if form == "unequal noise" else reward


def digest(*things):
    found = hashlib.sha256()
    for thing in things:
        for name, value in sorted(thing.items()) if isinstance(thing, dict) else [("", thing)]:
            array = np.asarray(str(value) if isinstance(value, dict | list | None) else value)
            found.update(f"{name} {array.dtype} {array.shape}".encode() + array.tobytes())
    return found.hexdigest()[:12]


def play(name, form, prepare=None, **arguments):
    env, rng = environment(form), np.random.default_rng(0)
    agent = agents.make(name, env, seed=1, **{key: one() if callable(one) else one for key, one in arguments.items()})
    if prepare:
        prepare(agent)
    (contexts, info), is_over, actions, answers = env.reset(seed=2), False, [], []
    while not is_over:
        mask = info.get("action_mask")
        actions.append(agent.act(contexts, mask))
        if len(actions) in (1, 7, 25) and form != "cube":
            answers += [agent.action_probabilities(contexts, mask), agent.predict(contexts, deterministic=True)[0]]
        if len(actions) == 20 and isinstance(name, str) and name != "vw":
            agent = copy.deepcopy(agent)
        following, reward, _, is_over, info = env.step(actions[-1])
        for late in info.get("feedback", [(0, contexts, actions[-1], info.get("rewards", reward))]):
            agent.update(late[1], late[2], paid(form, late[3], late[2], rng))
        contexts = following
    answers += [getattr(agent, "theta_", None), getattr(agent, "findings_", None), agent.fingerprints]
    if isinstance(agent, agents.ModelAgent):
        answers += [agent.uncertainty(contexts), agent.model.state()]
    return {"actions": digest(np.array(actions)), "answers": digest(*answers)}


def watching(parent, method):
    def learn(self, arms, action, reward):
        parent.learn(self, arms + (self.n_updates > 40), action, reward)

    def scores(self, arms):
        return parent.scores(self, arms) + 0.01 * arms[..., 0]

    def act(self, contexts):
        return parent.act(self, contexts)

    return type("Child", (parent,), {method: locals()[method], "__module__": __name__})


def file_digest(policy):
    with tempfile.TemporaryDirectory() as folder:
        policy.save(path := Path(folder, "file"))
        with zipfile.ZipFile(path) as archive:
            return digest({name: np.frombuffer(archive.read(name), np.uint8) for name in archive.namelist()})


def serve(agent, model=None, days=6, size=150):
    policy = Policy(agent, model=model and model(), seed=3).fit(uniform_log(0, 400), "offer", "bought", "p")
    actions, answers, rng = [], [], np.random.default_rng(0)
    for day in range(1, days):
        rows = customers(day, size).replace({"city": {"Pune": "Rome"} if day > 2 else {}})
        actions.append(policy.decide(rows)["action"].to_numpy(str))
        rewards = (actions[-1] == OFFERS[day > 3]) * (1.0 if day < 2 else rng.standard_t(1.5, size) + 1)
        policy.update(rows, actions[-1], rewards)
        if day == 3:
            policy.add_action("hamper")
        answers += [policy.expected_rewards(rows).to_numpy(), policy.uncertainty(rows).to_numpy()]
    try:
        answers.append(policy.effects().to_csv())
    except ValueError as error:
        answers.append(str(error))
    return {"actions": digest(*actions), "answers": digest(*answers), "file": file_digest(policy)}


def carry_on(path):
    policy = Policy.load(path)
    names = [one.rule.column for one in policy._knowledge.encoder.sources]
    rows = customers(9, 300).assign(likes="jazz", **dict(zip("uvwxyz", _ROWS[:300].round().T, strict=True)))
    rows = rows[[name for name in rows if name in names]]
    actions = policy.decide(rows, seed=0)["action"]
    before = policy.expected_rewards(rows).to_numpy()
    policy.update(rows, actions, np.arange(300) % 7 == 0)
    answers = digest(before, policy.expected_rewards(rows).to_numpy())
    return {"actions": digest(actions.to_numpy(str)), "answers": answers, "file": file_digest(policy)}


def judge(agent):
    log = load_log(uniform_log(0, 600), "offer", "bought", "p")

    return {"answers": digest(evaluate(log, [agent], 0, len).policies.to_csv())}


def measure(agent, form):
    with tempfile.TemporaryDirectory() as folder:
        bench.compare(lambda: environment(form), [agent], runs=1, metrics=["simple_regret"], out=folder)
        return {"answers": digest(str([json.loads(one.read_text())["metrics"] for one in Path(folder).glob("runs/*")]))}


def alone(model):
    first, rng, answers = MODELS[model](), np.random.default_rng(0), []
    for day in range(6):
        rows, arms = rng.standard_normal((200, 3 + (day > 2))), rng.integers(2 + (day > 3), size=200)
        played = models.Candidates(rows, arms)
        answers.append(first.posterior(played).sample(rng, 2))
        first.update(played, rows[:, 0] * (arms - (day > 1)) + 0.2 * rng.standard_t(2, 200), rng.uniform(1, 2, 200))
        if day == 1:
            first = pickle.loads(pickle.dumps(first))
        if day == 2 and (state := first.state()) is not None:
            first = MODELS[model]()
            first.restore(state)
    return {"answers": digest(*answers, first.state(), getattr(first, "changes", None))}


def cases():
    found = {f"adaptive-estc on {form}": partial(play, "adaptive-estc", form) for form in FORMS}
    for form in ("one row", "two labels"):
        found[f"adaptive-estc untold on {form}"] = partial(play, "adaptive-estc", form, one_arm_pays=False)
    for form in ("rows", "agents"):
        labels = np.arange(17 if form == "rows" else 11) // 3
        found[f"adaptive-estc with groups on {form}"] = partial(play, "adaptive-estc", form, groups=labels)
    for form in MAIN_FORMS:
        extra = [Means, models.ModelAverage(["gaussian-process", "penalized"]), models.Robust(Means)]
        found[f"adaptive-estc with extras on {form}"] = partial(play, "adaptive-estc", form, extra_models=extra)
        explorers = [*("epsilon-greedy", "ucb", "thompson", "ids", "igw", "adaptive-ucb"), Softmax()]
        for explorer in [*explorers, type("Child", (exploration.AdaptiveUCB,), {})()]:
            label = explorer if isinstance(explorer, str) else type(explorer).__name__
            for name in ("adaptive-estc", "model-agent"):
                found[f"{name} with {label} on {form}"] = partial(play, name, form, explorer=explorer)
        found[f"own parts on {form}"] = partial(play, "model-agent", form, model=Means, explorer=Softmax)
    for form in SHORT_FORMS:
        for label in MODELS if form in MAIN_FORMS else ("ridge", "forgetting", "own"):
            found[f"model-agent with {label} on {form}"] = partial(play, "model-agent", form, model=MODELS[label])
    found["model-agent on full history"] = partial(play, "model-agent", "full history", model=MODELS["forgetting"])
    for label in MODELS:
        found[f"{label} alone"] = partial(alone, label)
        found[f"policy with {label}"] = partial(serve, "adaptive-estc", MODELS[label])
    inner = {models.ModelAverage: [["bayesian-linear"]], models.Forgetting: [Means], models.Robust: ["bayesian-linear"]}
    for parent in (models.BayesianLinear, *inner):
        for method in (None, "update", "posterior", "observe"):
            make = partial(changed(parent, method), *inner.get(parent, ()))
            label = f"{parent.__name__} subclass with {method}"
            found[f"model-agent with {label}"] = partial(play, "model-agent", "rows", model=make, explorer="igw")
            found[f"policy with {label}"] = partial(serve, "adaptive-estc", make, 3)
            found[f"nested {label}"] = partial(play, "model-agent", "rows", model=models.Forgetting(make()))
            if parent is models.Forgetting:
                replace = partial(lambda make, agent: setattr(agent, "model", make("bayesian-linear")), make.func)
                found[f"adaptive-estc with {label}"] = partial(play, "adaptive-estc", "rows", replace)
    slow = ("ppo", "a2c", "dqn", "neural-linear", "tree-ts", "tree-ucb")
    forms = [
        *SHORT_FORMS[:1],
        "matrices",
        "agents",
        *SHORT_FORMS[8:10],
        *SHORT_FORMS[11:17],
        "masks on one row",
        "cube",
    ]
    for name in agents.names():
        found[f"policy with {name}"] = partial(serve, name, None, 3, 40)
        for form in forms:
            if name not in slow or form in ("a sparse row for each agent", "cube"):
                found[f"{name} on {form}"] = partial(play_if_quick, name, form)
    for name in ("adaptive-estc", "model-agent", "linucb", "estc", "sa-lasso", "vw", "mabwiser", "square-cb"):
        for form in forms[:-1]:
            for method in ("learn", "scores", "act") if "wide" not in form else ():
                child = watching(agents.registry.lookup(name), method)
                found[f"{name} subclass with {method} on {form}"] = partial(play_if_quick, child, form)
    found["policy with changes"] = partial(serve, "adaptive-estc")
    found["policy with a full history"] = partial(serve, "adaptive-estc", None, 6, 12_000)
    for path in sorted(Path(__file__).parent.glob("*/**/*.policy")):
        found[f"file {path.relative_to(Path(__file__).parent)}"] = partial(carry_on, path)
    for agent in ("adaptive-estc", "linucb", "tree-ts:n_trees=3", "model-agent:explorer=igw"):
        found[f"judging {agent}"] = partial(judge, agent)
        for form in ("masks on one row", "masks", "rows"):
            found[f"measuring {agent} on {form}"] = partial(measure, agent, form)
    return found


def play_if_quick(name, form):
    is_wide = "wide" in form or form == "one sparse row"
    plays_wide = ("estc", "greedy", "linucb", "lints", "oful", "sa-lasso", "fs-wlasso", "square-cb", "thompson", "vw")
    if is_wide and name not in (*plays_wide, "adaptive-estc", "random") and isinstance(name, str):
        return {}
    if reason := refusal(name, environment(form)):
        return {"refused": reason}
    return play(name, form)


def result(name):
    warnings.simplefilter("ignore")
    with threadpool_limits(1):
        try:
            return CASES[name]()
        except Exception as error:
            return {"error": f"{type(error).__name__}: {error}"[:200]}


CASES = cases()

if __name__ == "__main__":
    command, file, *words = sys.argv[1:]
    recorded = json.loads(Path(file).read_text()) if command == "compare" else CASES
    names = [name for name in recorded if all(word in name for word in words)]
    with ProcessPoolExecutor(2) as pool:
        results = dict(zip(names, pool.map(result, names, chunksize=4), strict=True))
    if command == "record":
        Path(file).write_text(json.dumps(results, indent=0))
        sys.exit()
    differing = [name for name in names if results[name] != recorded[name]]
    for name in differing:
        print(name, {key: value for key, value in results[name].items() if recorded[name].get(key) != value})
    n_played = sum(results[name].get("actions") != recorded[name].get("actions") for name in names)
    print(f"{len(names) - len(differing)} of {len(names)} cases are identical, and {n_played} have other actions")
    sys.exit(bool(differing))
