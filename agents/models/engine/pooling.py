"""Old rounds become fewer of larger weight, so that a refit on a bounded history still has what they taught."""

import numpy as np

from agents.models.engine.fit import mean_slopes
from agents.models.engine.gathering import noise_between
from agents.models.engine.history import History, Rounds
from agents.models.engine.items import items_of
from agents.models.engine.learned import Learned
from agents.models.engine.plan import Plan
from agents.models.numerics.merging import cells_of, merged_rewards
from agents.rounds.blocks import widened
from agents.rounds.candidates import Candidates, candidates_of, selected
from agents.rounds.scales import Columns

_MOST_COLUMNS = 256  # on which a regression is kept exact


def pool_oldest(history: History, plan: Plan, learned: Learned) -> None:
    """The older half of the history becomes a quarter. What no memory holds is dropped."""
    end = history.first + history.n_held // 2
    starts = sorted(min(one.mixture.first_held(history), end) for one in learned.memories.ranked)
    first = starts[0]
    if first == end:
        history.replace_before(end, history.between(end, end), np.zeros(0), np.zeros(0, np.int64))
        return
    # Rounds merge neither across the start of a memory, nor with an outlier of another sign.
    kinds = 3 * np.searchsorted(starts, np.arange(first, end), "right")
    rounds = history.between(first, end)
    if (noise := noise_between(first, history.end, plan, learned)) is not None:
        kinds += (noise.trust[: end - first] < 1) * np.where(rounds.rewards > history.expected(first, end), 1, 2)
    moments = learned.memories.moments(rounds.played)
    kept, pooled = _pooled(rounds, moments, kinds, max(history.n_held // 4, 1), history, learned)
    history.replace_before(end, pooled, moments[0, kept], history.numbers(first, end)[kept])


def has_lost_rounds(history: History, learned: Learned) -> bool:
    """Whether its state is from a release that dropped old rounds, and has nothing in their place yet."""
    ranked = learned.memories.ranked
    return bool(ranked) and ranked[0].mixture.start < history.first and not history.n_pooled


def recall_lost_rounds(history: History, learned: Learned) -> None:
    """If there are any, makes rounds in their place, which pay what the fits expect of a sample of them.

    Without a sample, some rows are tried in each group, and count for more the surer the fits are of them.
    """
    if not history.first or not has_lost_rounds(history, learned):
        return
    leader, rng = learned.memories.leader, np.random.default_rng(history.end)
    played, weights = learned.sample_of_lost or (_tried_in_each_group(history), None)
    rows = widened(played.rows, history.schema.width, history.schema.is_sparse)
    played = learned.items.numbered(candidates_of(rows, played.groups, history.schema))
    moments = learned.memories.moments(played)
    shares = 1 / (moments[1] + 1e-9 * moments[1].mean() + 1e-300) if weights is None else weights
    n_lost = history.first - leader.start
    counts = n_lost * history.between(history.first, history.end).weights.mean() * shares / shares.sum()
    noise = 0.0 if learned.units.likelihood.is_binary else leader.noise
    held = history.between(history.first, history.end).rewards
    rewards = moments[0] + noise / np.sqrt(np.maximum(counts, 1)) * rng.standard_normal(len(counts))
    rounds = Rounds(played, rewards.clip(held.min(), held.max()), counts)
    count = min(n_lost, history.capacity // 4 + 1)
    kept, pooled = _pooled(rounds, moments, np.zeros(len(counts), np.int64), count, history, learned)
    history.replace_before(history.first, pooled, moments[0, kept], np.full(len(kept), leader.start))
    learned.sample_of_lost = None


def _tried_in_each_group(history: History) -> Candidates:
    sample, schema = history.sample(), history.schema
    count = min(len(sample) * schema.n_functions, max(history.capacity, schema.n_functions))
    groups = np.arange(count) % schema.n_groups
    places = np.arange(count) // schema.n_functions * len(sample) // -(-count // schema.n_functions)
    return candidates_of(sample.take(places), groups, schema)


def _pooled(
    rounds: Rounds, moments: np.ndarray, kinds: np.ndarray, count: int, history: History, learned: Learned
) -> tuple[np.ndarray, Rounds]:
    """The places of the rounds that stand for all, and those with their new rewards and weights."""
    played, rewards, weights = rounds
    functions = played.groups * history.schema.has_group_effects
    rng = np.random.default_rng(history.end)  # an agent's own draws stay as they would be
    cells = cells_of(np.array([kinds, functions]), played.rows.keys(), moments, weights, count, rng)
    design = played.rows.pick(_columns_that_matter(learned, min(_MOST_COLUMNS, count // 4)))
    sets = kinds * history.schema.n_functions + functions
    merged = merged_rewards(cells, design, sets, rewards, weights, moments[0])
    kept = selected(played, cells.kept)
    kept.items = items_of(played)[cells.kept]
    return cells.kept, Rounds(kept, merged, cells.sums(weights))


def _columns_that_matter(learned: Learned, most: int) -> Columns:
    """Those with the largest effects or, if no fit is linear, the largest variances."""
    units, parts = learned.units, learned.memories.leader.linear_parts()
    if not parts or len(units.table.features) <= most:
        return units.widest_columns(most)
    features, values = mean_slopes([(weight, slopes) for weight, _, slopes in parts])
    sizes = np.abs(values).max(axis=1) / units.scales.columns(features).factors
    return units.scales.columns(np.sort(features[np.argsort(-sizes, kind="stable")[:most]]))
