"""A log as it was read: what was done and what it paid, beside columns that are not yet encoded."""

import dataclasses
from typing import Any

import numpy as np

from estc_gym.data.encoding.columns import Column
from estc_gym.data.logs import long_logs
from estc_gym.data.logs.roles import complete_rows, locate, rewards
from estc_gym.data.options import TableOptions
from estc_gym.data.reading.sources import read
from estc_gym.data.reading.table import Table

_MOST_CHECKED = 20_000  # rows, in the search for columns that describe the action
#: The columns that `decide` adds to its rows.
DECIDED = ("action", "propensity", "expected_reward")


@dataclasses.dataclass
class Decisions:
    table: Table  # a row for each decision
    rest: list[int]  # the columns without a role
    actions: np.ndarray  # indices into `labels`
    labels: list[str]
    rewards: np.ndarray
    propensities: np.ndarray | None
    weights: np.ndarray | None
    offers: long_logs.Offers | None
    names: dict[str, str]  # each role's column

    def context(self, options: TableOptions) -> list[int]:
        """The columns that are the same for all actions, without any that only describe the one taken."""
        table = self.table
        shared = self.rest if self.offers is None else self.offers.shared
        kept = {table.find(column, "keep") for column in options.keep}
        described = [one for one in shared if one not in kept and _describes_the_action(table, one, self.actions)]
        if described:
            names = ", ".join(repr(table.names[one]) for one in described)
            table.notes.append(
                f"left out, since they describe the action and not its context (keep= uses them): {names}"
            )
        return [one for one in shared if one not in described]


def read_decisions(data: Any, given: dict[str, Any], options: TableOptions, by_identity: bool = False) -> Decisions:
    """`given` has each role's column or values. `by_identity` names actions that a format only numbers."""
    if options.task is not None:
        raise ValueError("task does not apply to a log; leave it out, and the column is used as a feature")
    table = read(data, options)
    table.is_guarded = True
    if by_identity:
        table.name_actions()
    roles = {role: table.roles.get(role) if column is None else column for role, column in given.items()}
    roles = {role: column for role, column in roles.items() if column is not None and column is not False}
    if not {"reward", "action"} <= set(roles):
        raise ValueError("action and reward are needed (--action COLUMN --reward COLUMN)")
    positions, rest = locate(table, roles, options)
    rest = _without_decided(table, rest, options)
    offers = None if given.get("round") is False else long_logs.split(table, positions, rest, options)
    columns = complete_rows(table, positions, options, labels=["action"])
    found = columns["action"].labels() if offers is None else offers.actions_of(columns["action"])
    columns["action"].tell(found)
    paid = rewards(columns["reward"], table, options, "a reward is a number, or yes or no")
    chances = checked_propensities(columns["propensity"], table) if "propensity" in columns else None
    weights = checked_weights(columns["weight"], table) if "weight" in columns else None
    names = {role: column.name for role, column in columns.items()} | ({"round": offers.numbering} if offers else {})
    return Decisions(table, rest, found.codes, found.names, paid, chances, weights, offers, names)


def checked_propensities(column: Column, table: Table) -> np.ndarray:
    values = column.numbers()
    if (values == 1).all():
        table.notes.append("all propensities are 1, so the log can speak only for the policy that wrote it")
    _require((values > 0) & (values <= 1), "propensities must be in (0, 1]", values, table)
    return values


def checked_weights(column: Column, table: Table) -> np.ndarray:
    values = column.numbers()
    _require((values >= 0) & (values <= 1e12), f"{column.name!r} must be counts from 0 to 1e12", values, table)
    return values


def _require(is_right: np.ndarray, rule: str, values: np.ndarray, table: Table) -> None:
    if not is_right.all():
        at = is_right.argmin()
        raise ValueError(f"{rule}, but {table.row_word} {table.frame.index[at]} has {values[at]:g}")


def _without_decided(table: Table, rest: list[int], options: TableOptions) -> list[int]:
    """What a policy said of a row is not known before the next one decides."""
    if not set(DECIDED[1:]) <= set(table.names):
        return rest
    kept = {table.find(column, "keep") for column in options.keep}
    decided = [one for one in rest if table.names[one].split(" (given)")[0] in (*DECIDED, "rank") and one not in kept]
    if decided:
        names = ", ".join(repr(table.names[one]) for one in decided)
        table.notes.append(f"left out, having been written by decide (keep= uses them): {names}")
    return [one for one in rest if one not in decided]


def _describes_the_action(table: Table, position: int, actions: np.ndarray) -> bool:
    """Whether it varies, but (almost) never within an action, in more repeats than chance would allow."""
    step = len(actions) // _MOST_CHECKED + 1
    try:
        codes = table.frame[position].iloc[::step].factorize(use_na_sentinel=False)[0]
        actions = actions[::step]
    except TypeError:  # cells that are lists
        return False
    n_values = codes.max() + 1
    if not 1 < n_values <= 2 * (actions.max() + 1):
        return False
    pairs, counts = np.unique(actions * n_values + codes, return_counts=True)
    usual = np.zeros(actions.max() + 1, int)
    np.maximum.at(usual, pairs // n_values, counts)
    exceptions = len(codes) - usual.sum()
    n_actions = np.count_nonzero(usual)
    by_chance = (len(codes) - n_actions) * (1 - np.bincount(codes).max() / len(codes))
    return bool(by_chance >= 10 and exceptions <= 0.01 * by_chance)
