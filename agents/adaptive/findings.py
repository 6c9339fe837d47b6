"""What the leading beliefs say about the problem, for a person to read."""

from collections import defaultdict

from agents.adaptive.forgetting import Memories


def findings(memories: Memories | None) -> dict[str, object]:
    if memories is None:
        return {"model": None, "norm": None, "noise_std": None, "weights": {}, "changes": []}
    members = memories.leader.members
    accounts = memories.leader.linear_accounts()
    total = sum(one.weight for one in members)
    weights = _by_name([(one.belief.name, one.weight / total) for one in members])
    among_linear = _by_name([(belief.name, weight) for weight, belief, _ in accounts])
    norm = max(among_linear, key=among_linear.__getitem__)
    best = max(accounts, key=lambda account: account[0] * (account[1].name == norm))[1]
    model = "curved" if weights.get("kernel", 0) > 0.5 else "linear"
    found = {"model": model, "norm": norm, **best.structure(), "noise_std": memories.noise, "weights": weights}
    reader, support = memories.reader, found.get("support")
    if reader.in_blocks and norm == "l1" and isinstance(support, list):  # theta then has each arm's entries together
        found["support"] = sorted(one % reader.n_owners * reader.shape[0] + one // reader.n_owners for one in support)
    return found | {"changes": list(memories.changes)}


def _by_name(weights: list[tuple[str, float]]) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for name, weight in weights:
        totals[name] += weight
    return dict(totals)
