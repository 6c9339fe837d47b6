"""What torch keeps for the whole program, set aside while an agent works. It needs the extra `torch`."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager


class _Generator:
    lock = threading.RLock()


@contextmanager
def plain_torch(with_gradients: bool) -> Iterator[None]:
    """Whatever inference mode or autocasting the caller is in."""
    import torch

    with torch.inference_mode(False), torch.autocast("cpu", enabled=False), torch.set_grad_enabled(with_gradients):
        yield


@contextmanager
def seeded_torch(seed: int) -> Iterator[None]:
    """Layers draw from the one global generator, so agents in several threads take turns, and each puts it back."""
    import torch

    with _Generator.lock, torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def _renew_lock() -> None:
    _Generator.lock = threading.RLock()


if hasattr(os, "register_at_fork"):  # the thread that holds it does not exist in a child
    os.register_at_fork(after_in_child=_renew_lock)
