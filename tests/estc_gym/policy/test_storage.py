import io
import json
import os
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estc_gym.policy import Policy
from tests.estc_gym.policy.shop import OFFERS, bought, customers, uniform_log

STORED = Path(__file__).with_name("format-1.policy")


def live(policy, days):
    made = []
    for day in days:
        rows = customers(day, 1 + 37 * (day % 4))
        made.append(policy.decide(rows))
        policy.update(rows, made[-1]["action"], bought(rows, made[-1]["action"], day))
    return pd.concat(made)


@pytest.mark.parametrize("agent", ["adaptive-estc", "lints", "estc"])
@pytest.mark.parametrize("n_logged, n_days", [(0, 0), (0, 2), (0, 8), (400, 0), (400, 5)])
def test_a_loaded_policy_decides_and_learns_as_the_saved_one(agent, n_logged, n_days, tmp_path):
    policy = Policy(agent, actions=OFFERS, seed=1)
    if n_logged:
        policy.fit(uniform_log(0, n_logged), "offer", "bought", "p")
    if n_days:
        live(policy, range(1, 1 + n_days))
    policy.save(tmp_path / "file")
    pd.testing.assert_frame_equal(
        live(Policy.load(tmp_path / "file"), range(20, 26)), live(policy, range(20, 26)), check_exact=True
    )


def test_a_file_of_format_1_opens_whole():
    """The file is never made again: it stands for those that users keep. It is ridge regression on `uniform_log`."""
    policy, rows = Policy.load(STORED), customers(5, 50)
    fresh = Policy("linucb:ridge=3", min_probability=0.05).fit(uniform_log(0, 200), "offer", "bought", "p")
    assert sorted(policy.actions) == sorted(OFFERS) and policy.min_probability == 0.05
    pd.testing.assert_frame_equal(policy.expected_rewards(rows), fresh.expected_rewards(rows), atol=1e-6)
    assert len(policy.evaluate(uniform_log(1, 300))) == 5


def rewritten(changes):
    with zipfile.ZipFile(STORED) as archive, zipfile.ZipFile(content := io.BytesIO(), "w") as other:
        for name in archive.namelist():
            other.writestr(name, changes.get(name, lambda old: old)(archive.read(name)))
    return content.getvalue()


def described(**changes):
    return rewritten({"policy.json": lambda old: json.dumps(json.loads(old) | changes)})


def pickled(_):
    np.save(content := io.BytesIO(), np.array([print], object))
    return content.getvalue()


def test_damaged_and_newer_files_are_named(tmp_path):
    whole = STORED.read_bytes()
    flipped = bytearray(whole)
    flipped[len(whole) // 2] ^= 1
    cases = [b"", b"a,b\n1,2\n", whole[:-40], flipped, rewritten({"rewards.npy": pickled})]
    cases += [
        described(actions=["one"]),
        described(agent=["os:getcwd", {}]),
        described(batches=[7]),
        described(columns=[]),
    ]
    for content, message in [
        *((one, "damaged|empty") for one in cases),
        (described(format_version=3), "newer release"),
    ]:
        (tmp_path / "file").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            Policy.load(tmp_path / "file")


def test_a_failed_save_leaves_the_earlier_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    (tmp_path / "file").write_text("earlier")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="untouched"):
        Policy.load(STORED).save(tmp_path / "file")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
