"""A log of past decisions."""

import dataclasses
from typing import Any

import numpy as np

from estc_gym.data.encoding.columns import Column
from estc_gym.data.encoding.encoder import Encoder
from estc_gym.data.encoding.features import encode
from estc_gym.data.logs import long_logs, provenance
from estc_gym.data.logs.roles import complete_rows, locate, rewards
from estc_gym.data.options import TableOptions
from estc_gym.data.reading.sources import read
from estc_gym.data.reading.table import Table

_MOST_CHECKED = 20_000  # rows, in the search for columns that describe the action


@dataclasses.dataclass
class Log:
    features: np.ndarray  # float32, (rows, features)
    actions: np.ndarray  # indices into `labels`
    rewards: np.ndarray
    propensities: np.ndarray  # the logging policy's probability of the action that it took
    labels: list[str]
    feature_names: list[str]
    groups: np.ndarray
    notes: list[str]
    encoder: Encoder | None = None  # makes `features` from another table's columns
    propensities_from: str = "log"  # or "shares" or "model"
    # From a log with a row for each arm: (rows, arms) and (rows, arms, features).
    available: np.ndarray | None = None
    arm_features: np.ndarray | None = None
    arm_feature_names: list[str] = dataclasses.field(default_factory=list)

    def subset(self, rows: np.ndarray) -> "Log":
        names = ("features", "actions", "rewards", "propensities", "available", "arm_features")
        return dataclasses.replace(self, **{n: getattr(self, n)[rows] for n in names if getattr(self, n) is not None})

    def with_actions(self, labels: list[str]) -> "Log":
        """With further actions, which were never taken."""
        log, padding = dataclasses.replace(self, labels=self.labels + labels), [(0, 0), (0, len(labels)), (0, 0)]
        if self.available is not None:
            log.available = np.pad(self.available, padding[:2])
        if self.arm_features is not None:
            log.arm_features = np.pad(self.arm_features, padding)
        return log


def load_log(
    data: Any,
    action: Any,
    reward: Any,
    propensity: Any = None,
    *,
    round: Any = None,
    chosen: Any = None,
    estimate_propensity: bool = False,
    like: Log | Encoder | None = None,
    **table_options: Any,
) -> Log:
    """Read a log whose other columns are features. `action`, `reward` and `propensity` are columns or arrays.

    Args:
        propensity: Without it, the logging policy is taken to have ignored the features, and each action's share of
            the log serves.
        estimate_propensity: Fit the logging policy from the features instead.
        round, chosen: For a log with a row for each arm: the column that numbers the decisions, and the one that marks
            the arm taken (by default, the row with a reward). Such a log is noticed; `round=False` prevents that.
        like: An earlier log, whose encoding this one gets.
    """
    options = TableOptions.of(table_options | {"sparse": False})
    if options.task is not None:
        raise ValueError("task does not apply to a log; leave it out, and the column is used as a feature")
    table = read(data, options)
    given = {"reward": reward, "action": action, "propensity": propensity, "round": round, "chosen": chosen}
    roles = {role: table.roles.get(role) if column is None else column for role, column in given.items()}
    positions, rest = locate(table, {r: c for r, c in roles.items() if c is not None and c is not False}, options)
    if not {"reward", "action"} <= set(positions):
        raise ValueError("action and reward are needed (--action COLUMN --reward COLUMN)")
    offers = None if round is False else long_logs.split(table, positions, rest, options)
    columns = complete_rows(table, positions, options, labels=["action"])
    actions, labels = _actions(columns["action"], offers, like)
    paid = rewards(columns["reward"], table, options, "a reward is a number, or yes or no")
    log = Log(np.zeros((len(paid), 0), np.float32), actions, paid, np.zeros(0), labels, [], np.zeros(0, int), [])
    if offers is not None:
        rest = offers.shared
        log.available, log.arm_features, log.arm_feature_names = offers.arranged(table, labels)
    _add_features(log, table, rest, options, like.encoder if isinstance(like, Log) else like)
    _add_propensities(log, table, columns.get("propensity"), estimate_propensity)
    if log.encoder is not None:
        provenance.remember(log.features, log.encoder, labels)
    n_features = len(log.feature_names) + len(log.arm_feature_names)
    log.notes = [f"{len(paid):,} rows, {n_features:,} features, {len(labels)} actions", *table.notes]
    return log


def _actions(column: Column, offers: long_logs.Offers | None, like: Any) -> tuple[np.ndarray, list[str]]:
    found = column.labels() if offers is None else offers.actions_of(column)
    column.tell(found)
    labels = list(dict.fromkeys([*getattr(like, "labels", []), *found.names]))
    if len(labels) < 2 and like is None:
        raise ValueError(f"the log shows only one action, {labels[0]!r}, so no other policy can be judged on it")
    places = {label: place for place, label in enumerate(labels)}
    return np.array([places[name] for name in found.names])[found.codes], labels


def _add_features(log: Log, table: Table, rest: list[int], options: TableOptions, encoder: Encoder | None) -> None:
    if encoder is None:
        kept = {table.find(column, "keep") for column in options.keep}
        described = [one for one in rest if one not in kept and _describes_the_action(table, one, log.actions)]
        if described:
            names = ", ".join(repr(table.names[one]) for one in described)
            table.notes.append(
                f"left out, since they describe the action and not its context (keep= uses them): {names}"
            )
        found = encode(table, [one for one in rest if one not in described], options, may_be_none=True)
        values, log.feature_names, log.encoder = found.values, list(found.names), found.encoder
        log.features, log.groups = values.reshape(len(values), len(found.names)), np.asarray(found.groups)
    else:
        log.features, log.feature_names, log.encoder = encoder.apply(table, table.notes), encoder.names, encoder
        log.groups = encoder.groups


def _describes_the_action(table: Table, position: int, actions: np.ndarray) -> bool:
    """Whether it varies, but (almost) never within an action, in more repeats than chance would allow."""
    step = len(actions) // _MOST_CHECKED + 1
    try:
        codes, actions = table.frame[position].iloc[::step].factorize(use_na_sentinel=False)[0], actions[::step]
    except TypeError:  # cells that are lists
        return False
    n_values = codes.max() + 1
    if not 1 < n_values <= 2 * (actions.max() + 1):
        return False
    pairs, counts = np.unique(actions * n_values + codes, return_counts=True)
    usual = np.zeros(actions.max() + 1, int)
    np.maximum.at(usual, pairs // n_values, counts)
    exceptions, n_actions = len(codes) - usual.sum(), np.count_nonzero(usual)
    by_chance = (len(codes) - n_actions) * (1 - np.bincount(codes).max() / len(codes))
    return bool(by_chance >= 10 and exceptions <= 0.01 * by_chance)


def _add_propensities(log: Log, table: Table, column: Column | None, estimate: bool) -> None:
    if column is not None and estimate:
        raise ValueError("give propensity or estimate_propensity, not both")
    if column is not None:
        log.propensities = column.numbers()
        if (log.propensities == 1).all():
            table.notes.append("all propensities are 1, so the log can speak only for the policy that wrote it")
        if (wrong := (log.propensities <= 0) | (log.propensities > 1)).any():
            place = f"{table.row_word} {table.frame.index[wrong.argmax()]}"
            raise ValueError(f"propensities must be in (0, 1], but {place} has {log.propensities[wrong][0]:g}")
    elif estimate:
        from estc_gym.data.logs.propensities import estimate_propensities

        log.propensities, log.propensities_from = (
            estimate_propensities(log.features, log.actions, log.available),
            "model",
        )
        table.notes.append(
            "propensities were estimated: the results hold only if the logging policy saw just these features"
        )
    else:
        counts = np.bincount(log.actions, minlength=len(log.labels))
        shares = counts / (len(log.actions) if log.available is None else np.maximum(log.available.sum(axis=0), 1))
        totals = 1 if log.available is None else log.available @ shares
        log.propensities, log.propensities_from = shares[log.actions] / totals, "shares"
        table.notes.append(
            "no propensity column: the results hold only if the logging policy ignored the features "
            "(estimate_propensity=True fits it instead)"
        )
