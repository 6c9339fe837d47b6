"""The compact forms at full size: `python -m benchmarks.wide [TABLE]`, where TABLE has many features and labels."""

import sys
import time
from typing import Any

import gymnasium as gym

from benchmarks.common import on_two_cores, peak_megabytes, play, show
from benchmarks.peers import ArmsInVowpalWabbit

HORIZON, PEER = 20_000, "--squarecb --gamma_scale 10 --gamma_exponent 0.5 -b 24"


def play_peer(env: gym.Env) -> tuple[float, float]:
    peer, (contexts, _), seconds = ArmsInVowpalWabbit(env, PEER), env.reset(seed=0), 0.0
    for _ in range(HORIZON):
        lines, started = peer.as_lines(contexts), time.perf_counter()
        action = peer.act(lines)
        contexts, reward, _, _, info = env.step(action)
        peer.update(lines, action, reward)
        seconds += time.perf_counter() - started
    return info["cumulative_regret"], seconds


def hashed(name: str, dim: int) -> dict[str, Any]:
    env = gym.make("SparseFeaturesBandit-v0", dim=dim, horizon=HORIZON)
    if name == "Vowpal Wabbit":
        regret, seconds = play_peer(env)
    else:
        regret, [seconds], _ = play(name, env)
    share = regret / play("random", env)[0]
    row = {"agent": name, "dim": f"{dim:,}", "share of random's regret": f"{share:.3f}"}
    return row | {"seconds": f"{seconds:.1f}", "peak MB": f"{peak_megabytes():.0f}"}


def linucb(env_id: str, table: str, horizon: int) -> dict[str, Any]:
    stamps = play("linucb", gym.make(env_id, data=table, target="label", horizon=horizon), stamp_every=1)[1]
    each = (stamps[-1] - stamps[0]) / (horizon - 1)
    return {"environment": env_id, "ms a round": f"{1e3 * each:.3g}", "peak MB": f"{peak_megabytes():.0f}"}


def main() -> None:
    cases = [(name, 10**6) for name in ("Vowpal Wabbit", "adaptive-estc", "estc")] + [("adaptive-estc", 10**7)]
    show(f"SparseFeaturesBandit-v0, T = {HORIZON:,}", on_two_cores(hashed, cases, fresh=True))
    for table in sys.argv[1:]:
        cases = [("ClassificationBandit-v0", table, 20), ("ClassificationBandit-v1", table, 1000)]
        show("linucb", on_two_cores(linucb, cases, fresh=True))


if __name__ == "__main__":
    main()
