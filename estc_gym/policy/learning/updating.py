"""Checks the arguments of `Policy.update`, and learns from them."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from estc_gym.data.logs import decided
from estc_gym.data.logs.decisions import checked_propensities, checked_weights
from estc_gym.data.reading import cells
from estc_gym.offline.policies import action_index
from estc_gym.policy import inputs
from estc_gym.policy.inputs import Rows
from estc_gym.policy.items import MOST_ITEMS, Requests
from estc_gym.policy.knowledge import Knowledge, Outcomes


def update(
    knowledge: Knowledge,
    rows: Rows,
    actions: Any,
    rewards: Any,
    propensities: Any,
    weights: Any,
    notes: list[str],
    keep: Callable[[Knowledge], None],
) -> None:
    """With a row for each item, there is an action for each row or for each round. Such items may be new."""
    index = rows.frame.index
    has_items = knowledge.items is not None and knowledge.items.are_listed_in(rows)
    if knowledge.items is not None and np.size(actions) != len(index) and (requests := knowledge.items.requests(rows)):
        index = requests.index
        rows = _chosen_rows(rows, requests, inputs.aligned("actions", actions, index))
    codes, names = pd.factorize(inputs.aligned("actions", actions, index), use_na_sentinel=False)
    if has_items:
        new = [inputs.plain(name) for name in names if knowledge.coder.code(cells.tidy(name)) < 0]
        knowledge = dataclasses.replace(
            knowledge, actions=[*knowledge.actions, *new[: max(MOST_ITEMS - len(knowledge.actions), 0)]]
        )
    places = [knowledge.coder.code(cells.tidy(name)) for name in names]
    for at in (at for at, place in enumerate(places) if place < 0):
        places[at] = len(knowledge.labels) if has_items else action_index(names[at], knowledge.labels)
    if len(index):
        outcomes = Outcomes(
            np.array(places, int)[codes],
            inputs.as_rewards(inputs.aligned("rewards", rewards, index), knowledge.options),
            inputs.as_numbers("propensities", propensities, index, checked_propensities, np.nan),
            inputs.as_numbers("weights", weights, index, checked_weights, 1.0),
        )
        if knowledge.first_rows is None and knowledge.items is None:
            _find_ranks(knowledge, rows, pd.Series(codes))
        knowledge.learn(rows, outcomes.given_ranks(rows.table), True, notes, keep)
    keep(knowledge)


def _find_ranks(knowledge: Knowledge, rows: Rows, actions: pd.Series) -> None:
    table = rows.table
    is_own = any(source.rule.column == decided.RANK and source.kind != "ranks" for source in knowledge.encoder.sources)
    if decided.RANK in table.names and not is_own:
        table.ranks = decided.ranks_in(table.frame[table.names.index(decided.RANK)], actions)


def _chosen_rows(rows: Rows, requests: Requests, actions: pd.Series) -> Rows:
    codes, names = pd.factorize(actions, use_na_sentinel=False)
    wanted = np.array([action_index(name, requests.names) for name in names])[codes]
    is_chosen = (requests.slots >= 0) & (requests.codes[requests.slots] == wanted[:, None])
    if not is_chosen.any(axis=1).all():
        at = is_chosen.any(axis=1).argmin()
        raise ValueError(f"{actions.iloc[at]!r} is not among the items of {requests.index[at]!r}")
    table = copy.copy(rows.table)
    table.frame = table.frame.iloc[requests.slots[is_chosen]]
    return Rows.of_table(table, rows.options)
