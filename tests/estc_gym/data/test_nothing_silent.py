"""Every row and column of a file is in the result or named in a note, and two values become one only with a note."""

import decimal

import numpy as np
import pandas as pd
import pytest

from estc_gym.data import load, load_log

VOCABULARIES = [
    ["AA", "Aa", "aa"],
    ["1.1", "1.10", "2"],
    ["01", "1", "001"],
    ["12345678901234567", "12345678901234568", "12345678901234569"],
    ["none", "small", "large"],
    ["NA", "EU", "AS"],
    ["A", "a", "B"],
    ["yes", "Yes", "YES", "no"],
    ["red", "red.", "green"],
]


def as_csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False).encode()


@pytest.mark.parametrize("seed", range(60))
def test_the_rule_on_random_tables(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.integers(30, 120))
    makers = [
        lambda: rng.normal(size=n).round(3),
        lambda: np.where(rng.random(n) < 0.2, np.nan, rng.integers(9, size=n)),
        lambda: rng.choice(["AA", "Aa", "aa", "b"], n),
        lambda: rng.choice(["yes", "Yes", "no", ""], n),
        lambda: rng.permutation(n) + 1000,
        lambda: pd.date_range("2021-01-01", periods=n).strftime(["%d-%b-%Y", "%Y-%m-%d"][seed % 2]),
        lambda: [f"remark number {k} of {rng.integers(10**6)}" for k in range(n)],
        lambda: np.full(n, "same"),
        lambda: np.full(n, ""),
    ]
    frame = pd.DataFrame({f"col{j}": makers[k]() for j, k in enumerate([0, *rng.integers(len(makers), size=5)])})
    words = VOCABULARIES[seed % len(VOCABULARIES)]
    frame["y"] = np.where(rng.random(n) < 0.05 * (seed % 2), "", rng.permutation(np.resize(words, n)))
    found = load(frame.to_csv(index=False, sep=rng.choice(list(",;\t"))).encode(), "y", labels=True)
    notes, kept = "\n".join(found.notes[1:]), frame[frame["y"] != ""]
    for name in frame.columns[:-1]:
        assert any(feature.startswith(name) for feature in found.feature_names) or repr(name) in notes
    assert len(found.target) == len(kept) and (len(kept) == n or f"{n - len(kept)} row" in notes)
    for _, texts in kept["y"].groupby(found.target):
        assert texts.nunique() == 1 or all(repr(text) in notes.partition("one value")[2] for text in texts)


@pytest.mark.parametrize("words", VOCABULARIES[:6])
def test_actions_are_text_as_typed(words):
    log = load_log(as_csv(x=np.arange(30) % 7, a=words * 10, r=np.arange(30) % 2), "a", "r")
    assert [log.labels[action] for action in log.actions] == words * 10


def test_a_code_keeps_its_zero_in_every_chunk_of_a_long_file():
    found = load(b"x,y\n" + b"1,01\n2,1\n" * 150_000 + b"3,other\n", "y", labels=True)
    assert dict(zip(found.labels, np.bincount(found.target), strict=True)) == {"01": 150_000, "1": 150_000, "other": 1}


def test_a_merge_is_told_and_can_be_stopped():
    content = as_csv(x=np.arange(12) % 5, y=["yes", "Yes", "YES", "no"] * 3)
    found = load(content, "y", labels=True)
    assert found.target.tolist() == [1, 1, 1, 0] * 3 and "merge_spellings=False" in " ".join(found.notes)
    assert len(load(content, "y", labels=True, merge_spellings=False).labels) == 4


def test_a_first_row_like_the_rest_is_ambiguous_and_no_row_is_lost():
    content = (
        pd.DataFrame(np.random.default_rng(0).choice(list("pe"), (200, 6))).to_csv(index=False, header=False).encode()
    )
    with pytest.raises(ValueError, match="header=False"):
        load(content, 0, labels=True)
    assert len(load(content, 0, labels=True, header=False).target) == 200


def test_unsorted_row_names_are_no_feature():
    frame = pd.DataFrame({"x": np.sin(np.arange(40)), "y": np.arange(40) // 20}).sample(frac=1, random_state=0)
    assert list(load(frame.to_csv().encode(), "y", labels=True).feature_names) == ["x"]


@pytest.mark.parametrize("footer", ["Total,66,132\n", "Total,66,132\nAverage,5.5,11\n\nSource: us,,\n"])
def test_summary_rows_are_dropped_with_a_note(footer):
    found = load(as_csv(shop=list("abc") * 4, x=np.arange(12), y=2 * np.arange(12)) + footer.encode(), "y")
    assert found.target.tolist() == list(range(0, 24, 2)) and "Total" in " ".join(found.notes)


def test_decimals_and_a_column_without_a_name_are_kept(tmp_path):
    prices = [decimal.Decimal(text) for text in ("1.50", "0.25", "7.00")]
    pd.DataFrame({"price": prices, "y": [1, 2, 4]}).to_parquet(tmp_path / "t.parquet")
    assert load(tmp_path / "t.parquet", "y", standardize=False).features.ravel().tolist() == [1.5, 0.25, 7]
    found = load(b"a,,y\n1,0.5,3\n4,2.5,1\n2,0.5,2\n", "y", standardize=False)
    assert found.features.tolist() == [[1, 0.5], [4, 2.5], [2, 0.5]]


def test_rewards_as_words_and_blanks():
    assert load_log(as_csv(a=list("xyxy"), r=["yes", "no", "No", "yes"]), "a", "r").rewards.tolist() == [1, 0, 0, 1]
    content = as_csv(a=list("xyxy"), r=[5, None, None, 2])
    assert load_log(content, "a", "r", blank_reward=0).rewards.tolist() == [5, 0, 0, 2]
    assert "blank_reward" in " ".join(load_log(content, "a", "r").notes)
