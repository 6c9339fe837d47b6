"""Logs with a row for each arm on offer, and a column that says which rows make one decision."""

import copy
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from estc_gym.data.encoding.columns import Column, Labels
from estc_gym.data.encoding.features import encode
from estc_gym.data.logs.roles import rewards
from estc_gym.data.options import TableOptions
from estc_gym.data.reading.table import Table

_MARKS_THE_CHOICE = re.compile(
    r"(?i)((is|was)[ _.]?)?(chosen|choice|selected|shown|displayed|played|pulled|taken|picked)"
)
_MOST_CHECKED = 2000  # rows, in the search for the round column


@dataclass
class Offers:
    """Every row of the log as it was, by the table's index."""

    table: Table
    numbering: str  # the name of the column of rounds
    rounds: pd.Series
    arms: Labels
    varying: list[int]  # the columns that differ among the arms of a round
    shared: list[int]

    def actions_of(self, column: Column) -> Labels:
        return self.arms._replace(codes=self.arms.codes[self.rounds.index.get_indexer(column.index)])

    def decisions(self, chosen: Table) -> np.ndarray:
        """For each row, its round's place in the table of chosen rows; or -1 if that has dropped it."""
        return pd.Index(self.rounds.loc[chosen.frame.index]).get_indexer(self.rounds)

    def available(self, chosen: Table, labels: list[str]) -> np.ndarray:
        return self.arranged(np.ones(len(self.rounds), bool), chosen, labels)

    def features(self, chosen: Table, labels: list[str], options: TableOptions) -> tuple[np.ndarray | None, list[str]]:
        """(rounds, arms, features), and their names."""
        values, names, *_ = encode(self.table, self.varying, options, may_be_none=True)
        options.check_size(len(chosen.frame), len(labels) * len(names))
        return self.arranged(values.reshape(len(values), -1), chosen, labels) if names else None, list(names)

    def arranged(self, values: np.ndarray, chosen: Table, labels: list[str]) -> np.ndarray:
        decisions = self.decisions(chosen)
        arms = pd.Index(labels).get_indexer(self.arms.names)[self.arms.codes]
        arranged = np.zeros((len(chosen.frame), len(labels), *values.shape[1:]), values.dtype)
        kept = decisions >= 0
        arranged[decisions[kept], arms[kept]] = values[kept]
        return arranged


def split(table: Table, positions: dict[str, int], rest: list[int], options: TableOptions) -> Offers | None:
    """Leaves the table with the chosen rows, and `positions` without round and chosen. None for an ordinary log."""
    numbering, marks = positions.pop("round", None), positions.pop("chosen", None)
    unmarked = Column(table, positions["reward"], options).is_missing
    if marks is None:
        marks = next((one for one in rest if _MARKS_THE_CHOICE.fullmatch(table.names[one])), None)
    elif numbering is None and _find_rounds(table, positions, rest, _marked(table, marks, options)) is None:
        raise ValueError("chosen needs round=, the column that says which rows make one decision")
    if numbering is None and marks is None and (not unmarked.any() or options.blank_reward is not None):
        return None
    try:
        chosen = ~unmarked if marks is None else _marked(table, marks, options)
    except ValueError:
        if numbering is None:
            return None
        raise
    if numbering is None and (numbering := _find_rounds(table, positions, rest, chosen)) is None:
        return None
    has_arm = ~Column(table, positions["action"], options, True, "action").is_missing & table.frame[numbering].notna()
    if count := int((~has_arm & table.frame.notna().any(axis=1)).sum()):
        table.notes.append(f"dropped {count:,} rows without a round or an action")
    table.frame, chosen = table.frame[has_arm], chosen[has_arm]
    rounds = pd.Series(table.frame[numbering].factorize()[0], table.frame.index)
    arms = Column(table, positions["action"], options, True, "action").labels()
    _check_rounds(table, numbering, rounds.to_numpy(), arms.codes, chosen)
    rest = [one for one in rest if one not in (numbering, marks)]
    varying = [one for one in rest if _varies_within(table.frame[one], rounds)]
    table.notes.append(
        f"a row for each arm: {table.names[numbering]!r} numbers the decisions, and the arm taken "
        + ("has a reward" if marks is None else f"is marked in {table.names[marks]!r}")
        + " (round=False reads each row as a decision)"
    )
    whole, table.frame = copy.copy(table), table.frame[chosen]
    return Offers(whole, table.names[numbering], rounds, arms, varying, [one for one in rest if one not in varying])


def _marked(table: Table, position: int, options: TableOptions) -> np.ndarray:
    scratch = Table(table.frame.iloc[:0], table.names)  # its notes are not wanted
    marks = rewards(Column(table, position, options), scratch, TableOptions(blank_reward=0), "chosen must be 0 or 1")
    if not np.isin(marks, [0, 1]).all():
        raise ValueError(f"column {table.names[position]!r} must mark the arm taken with 1, and the others with 0")
    return marks == 1


def _find_rounds(table: Table, positions: dict[str, int], rest: list[int], chosen: np.ndarray) -> int | None:
    """A column whose every run of equal values has several different arms, of which just one is chosen."""
    head = table.frame.iloc[:_MOST_CHECKED]
    arms = head[positions["action"]].factorize()[0]
    for position in rest[:20]:
        column = head[position].astype(str).to_numpy()
        runs = np.append(0, column[1:] != column[:-1]).cumsum()
        whole = runs < runs[-1] if len(head) < len(table.frame) else runs >= 0
        sizes, choices = np.bincount(runs[whole]), np.bincount(runs[whole], chosen[: len(head)][whole])
        is_distinct = len(set(zip(runs, arms, strict=True))) == len(runs) and len(set(column)) == runs[-1] + 1
        if len(sizes) > 3 and np.mean(sizes > 1) > 0.5 and np.mean(choices == 1) > 0.9 and is_distinct:
            return position
    return None


def _check_rounds(table: Table, numbering: int, rounds: np.ndarray, arms: np.ndarray, chosen: np.ndarray) -> None:
    choices = np.bincount(rounds, chosen)
    problems = {
        "lists an arm twice": pd.DataFrame({"round": rounds, "arm": arms}).duplicated().to_numpy(),
        "has several arms taken; name the column that marks the one with chosen=": choices[rounds] > 1,
    }
    for problem, rows in problems.items():
        if rows.any():
            raise ValueError(f"round {table.frame[numbering].iloc[rows.argmax()]} {problem}")
    if idle := int((choices == 0).sum()):
        table.notes.append(f"dropped {idle:,} rounds in which no arm was taken")


def _varies_within(column: pd.Series, rounds: pd.Series) -> bool:
    values = column if column.dtype.kind in "iufb" else column.astype(str)
    return bool(values.groupby(rounds).nunique().max() > 1)
