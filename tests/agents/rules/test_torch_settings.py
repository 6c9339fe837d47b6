"""A network learns the same whatever the program around it has set in torch, and leaves that as it was."""

import contextlib
from concurrent.futures import ThreadPoolExecutor

import pytest
import torch
from torch import nn

from tests.helpers import run, small


def actions(name="neural-linear", **arguments):
    return run(name, small("LassoBandit-v0", horizon=20), **arguments)[1].tolist()


@contextlib.contextmanager
def doubles():
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("setting", [doubles, torch.inference_mode, torch.no_grad, lambda: torch.autocast("cpu")])
def test_it_plays_alike_under_any_setting(setting):
    with setting():
        found = actions(n_steps=2)
    assert found == actions(n_steps=2)


@pytest.mark.parametrize("name", ["neural-linear", "a2c"])
def test_agents_in_threads_play_as_alone(name):
    network = nn.Sequential(nn.Linear(17, 8), nn.ReLU(), nn.Dropout(0.3))
    arguments = {"n_steps": 4} | ({"network": network} if name == "neural-linear" else {})
    alone, before = actions(name, **arguments), torch.get_rng_state()
    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(lambda _: actions(name, **arguments), range(2))) == [alone, alone]
    assert torch.equal(before, torch.get_rng_state())
