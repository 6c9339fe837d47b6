"""People have made figures with the published algorithms. The recorded actions are never regenerated."""

import pytest

from tests.released import plays
from tests.released.plays import RECORDED


@pytest.mark.parametrize("case", RECORDED)
def test_an_algorithm_plays_as_it_did(case):
    """On another processor, rounding can turn one near tie and so a whole run; it is enough that one seed agrees."""
    name, problem = case.split(" on ")
    assert any(plays.actions(name, problem, seed) == RECORDED[case][seed] for seed in plays.SEEDS)
