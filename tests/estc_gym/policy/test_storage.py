import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from agents import registry
from agents.models import Forgetting
from agents.models.engine.ensemble import Ensemble
from estc_gym.policy import Policy
from estc_gym.policy.learning import sample
from tests.estc_gym.policy.shop import OFFERS, bought, chances, customers, uniform_log

STORED = Path(__file__).with_name("format-1.policy")


def live(policy, days):
    made = []
    for day in days:
        rows = customers(day, 1 + 37 * (day % 4))
        made.append(policy.decide(rows))
        policy.update(rows, made[-1]["action"], bought(rows, made[-1]["action"], day))
    return pd.concat(made)


def is_accepted(agent):
    try:
        return bool(Policy(agent))
    except (ValueError, ImportError):
        return False


HISTORIES = [(0, 0), (0, 2), (0, 8), (400, 0)]


@pytest.mark.filterwarnings("ignore:.*all zero")
@pytest.mark.parametrize(
    "agent, n_logged, n_days",
    [
        *((agent, *history) for agent in ("adaptive-estc", "lints", "estc") for history in HISTORIES),
        *((agent, 400, 5) for agent in registry.names() if is_accepted(agent)),
    ],
)
@pytest.mark.usefixtures("small_forests_and_short_trainings")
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
        (described(format_version=4), "newer release"),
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


@pytest.fixture
def saved(tmp_path):
    Policy(seed=0).fit(uniform_log(0, 500), "offer", "bought", "p").save(tmp_path / "file")
    return tmp_path / "file"


def test_load_learns_nothing(saved, monkeypatch):
    monkeypatch.delattr(Ensemble, "add")
    assert len(Policy.load(saved).decide(customers(0, 5))) == 5


def test_the_file_stops_growing_and_serves_a_model_that_cannot_store_itself(tmp_path, monkeypatch):
    monkeypatch.setattr(sample, "MOST_ROWS", 2000)
    policy, sizes = Policy(actions=OFFERS, seed=0), []
    for day in range(12):
        log = uniform_log(day, 10_000)
        policy.update(log[["age", "city", "visits"]], log["offer"], log["bought"])
        policy.save(tmp_path / "file")
        sizes.append((tmp_path / "file").stat().st_size)
    assert sizes[-1] < 1.3 * sizes[3]
    monkeypatch.setattr(Forgetting, "state", lambda model: None)
    policy.save(tmp_path / "file")
    with pytest.warns(UserWarning, match=r"its sample of [12],\d+ of the 120,000 rows, and its forecasts"):
        later = Policy.load(tmp_path / "file")
    rows = customers(99, 1000)
    of_as_many_rows = Policy(seed=0).fit(uniform_log(0, 2000), "offer", "bought", "p")
    errors = [(one.expected_rewards(rows) - chances(rows)).abs().mean(axis=None) for one in (later, of_as_many_rows)]
    assert errors[0] < 0.6 * errors[1]


def test_an_edited_or_inflated_file_is_refused(saved):
    with zipfile.ZipFile(saved) as archive:
        members, seal = {name: archive.read(name) for name in archive.namelist()}, archive.comment
    edited = json.dumps(json.loads(members["policy.json"]) | {"min_probability": 0.3})
    for changes, message in [({"policy.json": edited}, "changed after"), ({"rates.npy": bytes(10**8)}, "far more")]:
        with zipfile.ZipFile(saved, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for name, content in (members | changes).items():
                archive.writestr(name, content)
            archive.comment = seal
        with pytest.raises(ValueError, match=message):
            Policy.load(saved)


def test_save_follows_a_link_keeps_permissions_and_clears_litter(saved):
    link, size = saved.with_name("link"), saved.stat().st_size
    link.symlink_to(saved)
    saved.chmod(0o640)
    killed = "import os, sys; from estc_gym.policy.file import archive; os.fsync = os._exit"
    killed += "; archive.write(sys.argv[1], {}, {})"
    subprocess.run([sys.executable, "-c", killed, link], check=False)
    assert len(list(saved.parent.iterdir())) == 3
    assert saved.stat().st_size == size
    Policy(actions=["only"]).save(link)
    assert link.is_symlink()
    assert Policy.load(saved).actions == ["only"]
    assert saved.stat().st_mode & 0o777 == 0o640
    assert sorted(saved.parent.iterdir()) == [saved, link]
