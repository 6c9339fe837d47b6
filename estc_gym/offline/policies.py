"""Fixed policies, in the ways that a user may give them."""

import dataclasses
import warnings
from typing import Any

import numpy as np
import pandas as pd

from agents.rounds.layout import Layout
from estc_gym import _checks
from estc_gym.data import Log
from estc_gym.data.encoding.inversion import translated
from estc_gym.data.encoding.rules import Rule
from estc_gym.data.logs import provenance
from estc_gym.data.reading import cells
from estc_gym.offline.estimators import Judge, Verdict
from estc_gym.offline.rounds import LogRounds

LOGGER = "logger"


def policy_value(log: Log, policy: Any, *, against: Any = None, seed: int = 0) -> pd.DataFrame:
    """A fixed policy's mean reward by five estimators, with 95% intervals; the last is the doubly robust one.

    `policy` is an action's label, to always take it; an array (rows, actions) of probabilities; a function from
    `log.features` to such an array; or a `Policy` or an agent, which must not have learned from these rows. Where the
    log cannot speak for the policy, `note` and a warning say so, and the interval gives bounds.

    `against` is a policy in any of those forms, or "logger". It adds the `gain` over that, with a paired interval.

    Examples:
        >>> from estc_gym.data import load_log
        >>> columns = {"age": range(20, 60), "offer": ["gift", "none"] * 20, "bought": [1, 0, 0, 0] * 10, "p": 0.5}
        >>> table = pd.DataFrame(columns)
        >>> values = policy_value(load_log(table, action="offer", reward="bought", propensity="p"), "gift")
        >>> values["reward"].iloc[0].item()
        0.5
    """
    notes: list[str] = []
    log, chosen = resolved(log, policy, notes)
    log, rival = (log, None) if against is None else resolved(log, against, notes, may_be_logger=True)
    judge = Judge(log, _checks.integer("seed", seed, low=0))
    verdict = verdict_on(judge, chosen)
    table, doubts = verdict.table, verdict.warnings
    if rival is not None:
        other = verdict_on(judge, rival)
        table = table.join(judge.gains(verdict, other))
        notes += [f"for the other policy, {warning}" for warning in other.warnings]
    for warning in [*notes, *doubts]:
        warnings.warn(warning, stacklevel=2)
    return table.assign(note=["; ".join(filter(None, [*notes, own])) for own in table["note"]])


def resolved(log: Log, policy: Any, notes: list[str], may_be_logger: bool = False) -> tuple[Log, Any]:
    """The log with any further actions that the policy takes; and an action, probabilities or LOGGER."""
    if may_be_logger and isinstance(policy, str) and policy == LOGGER and LOGGER not in log.labels:
        return log, LOGGER
    if hasattr(policy, "probabilities_on"):
        log, policy = policy.probabilities_on(log)
    elif hasattr(policy, "action_probabilities"):
        policy = _of_agent(log, policy, notes)
    elif callable(policy):
        policy = policy(log.features)
    elif isinstance(policy, pd.DataFrame) and set(map(cells.tidy, policy.columns)) == set(log.labels):
        policy = policy.rename(columns=cells.tidy)[log.labels]
    return log, action_index(policy, log.labels) if np.ndim(policy) == 0 else _checked(policy, log)


def verdict_on(judge: Judge, chosen: Any) -> Verdict:
    if isinstance(chosen, str):
        return judge.of_logger()
    if isinstance(chosen, int):
        return judge.of_action(chosen)
    return judge.of_probabilities(np.pad(chosen, [(0, 0), (0, len(judge.log.labels) - chosen.shape[1])]))


def action_index(label: Any, labels: list[str]) -> int:
    text, known = cells.tidy(label), Rule("action", False, labels)
    if (index := max(known.code(text), known.code(text.removeprefix("'")))) < 0:
        raise ValueError(f"unknown action {text!r}; {_checks.suggestion(text, labels)}")
    return index


def _checked(policy: Any, log: Log) -> np.ndarray:
    given, shape = np.asarray(policy, dtype=float), (len(log.actions), len(log.labels))
    if given.shape != shape or not (given >= 0).all() or not np.allclose(given.sum(axis=1), 1, atol=1e-6):
        raise ValueError(f"a policy must give probabilities of shape {shape} whose rows sum to 1")
    return given


def _of_agent(log: Log, agent: Any, notes: list[str]) -> np.ndarray:
    """It must see the rows as it saw those that it learned from."""
    seen, fingerprints = log, getattr(agent, "fingerprints", [])
    sources = provenance.sources_of(fingerprints, log.encoder) if fingerprints and log.feature_names else []
    if sources and not any(source.encoder is log.encoder for source in sources) and log.encoder is not None:
        encoder, labels = sources[0].encoder, sources[0].labels
        features = translated(log.features, log.encoder.rules, encoder.rules)
        seen = dataclasses.replace(log, features=features, labels=labels, groups=encoder.groups)
        if labels != log.labels and (log.available is not None or not set(labels) <= set(log.labels)):
            raise ValueError(f"the agent learned the actions {labels}; load this log with like= the earlier one")
    elif (
        fingerprints
        and log.feature_names
        and (not sources or any(s.encoder.names != log.feature_names for s in sources))
    ):
        notes.append(
            "the agent may have learned from rows encoded in another way; to be sure, use a Policy or load_log(like=)"
        )
    layout = getattr(agent, "layout", None)
    compact = isinstance(layout, Layout) and not layout.is_dense
    chances = np.zeros((len(log.actions), len(log.labels)))
    chances[:, list(map(log.labels.index, seen.labels))] = LogRounds(seen, 1, compact).probabilities(agent)
    return chances
