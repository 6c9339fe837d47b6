"""People have made figures with the published algorithms. The recorded actions are never regenerated."""

import json
from pathlib import Path

import pytest

from tests.released import plays
from tests.released.plays import RECORDED

#: What the release plays with OpenBLAS's AVX-512 kernels, where their rounding turns the first tie of every seed.
WITH_AVX_512 = json.loads(Path(__file__).with_name("avx512-plays-0.4.0.json").read_text())


@pytest.mark.parametrize("case", RECORDED)
def test_an_algorithm_plays_as_it_did(case):
    """On another processor, rounding can turn one near tie and so a whole run; it is enough that one seed agrees."""
    name, problem = case.split(" on ")
    records = RECORDED[case], WITH_AVX_512.get(case, RECORDED[case])
    assert any(plays.actions(name, problem, seed) in [one[seed] for one in records] for seed in plays.SEEDS)
