"""Rounds as arrays in which each row fills one arm's block of features, and is zero elsewhere."""

import numpy as np

from agents.rounds.candidates import Candidates
from agents.rounds.vectors import SparseVector


def repeated(row: SparseVector, n_arms: int) -> np.ndarray:
    """Arm a has the row in block a."""
    arms = np.arange(n_arms)[:, None]
    blocks = np.zeros((n_arms, n_arms * row.size))
    blocks[arms, arms * row.size + row.indices] = row.values
    return blocks


def repeats_one_row(arms: np.ndarray, n_arms: int) -> bool:
    if arms.shape[:-1] != (n_arms,) or n_arms < 2 or arms.shape[1] % n_arms:
        return False
    blocks = arms.reshape(n_arms, n_arms, -1).diagonal().T
    return bool((blocks == blocks[0]).all()) and np.count_nonzero(arms) == np.count_nonzero(blocks)


def are_in_blocks(arms: np.ndarray, n_arms: int) -> bool:
    return arms.reshape(len(arms), n_arms, -1).any(axis=2).sum(axis=1).max() <= 1


def rows_and_arms(arms: np.ndarray, n_arms: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """The first `width` features of each row's block, and that block's arm. A row that all arms repeat comes once."""
    if repeats_one_row(arms, n_arms):
        return arms[:1, :width], np.arange(n_arms)
    blocks = arms.reshape(len(arms), n_arms, -1)
    groups = np.abs(blocks).sum(axis=2).argmax(axis=1)
    return blocks[np.arange(len(arms)), groups, :width], groups


def in_their_blocks(played: Candidates, has_constants: bool) -> np.ndarray:
    """The rows that they came from."""
    features = played.features.toarray() if played.schema.is_sparse else played.features
    rows = np.ones((len(played), played.schema.width + has_constants))
    rows[:, : played.schema.width] = features
    blocks = np.zeros((len(played), played.n_groups, rows.shape[1]))
    blocks[np.arange(len(played)), played.groups] = rows
    return blocks.reshape(len(played), -1)


def as_columns(entries: list[int], n_arms: int, n_columns: int) -> list[int]:
    """Entries of the flattened (features, arms), as columns of a round."""
    return sorted(one % n_arms * (n_columns // n_arms) + one // n_arms for one in entries)
