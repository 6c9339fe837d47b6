import os
from pathlib import Path

import pytest

# The suite runs in two processes, which BLAS threads would only slow down. Set before NumPy is imported.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# Stored runs were played with OpenBLAS's AVX2 kernels. Those for AVX-512 round otherwise, which turns near ties.
PROCESSOR = Path("/proc/cpuinfo")
if PROCESSOR.exists() and "avx512f" in PROCESSOR.read_text():
    os.environ.setdefault("OPENBLAS_CORETYPE", "Haswell")


@pytest.fixture(autouse=True, scope="session")
def say_nothing_of_compiling():
    """What a test finds on stderr must not depend on what earlier runs have cached."""
    from agents._support import compiling

    compiling.keep_quiet()


@pytest.fixture(autouse=True, scope="session")
def keep_sb3s_log_folders_together(tmp_path_factory):
    os.environ["SB3_LOGDIR"] = str(tmp_path_factory.mktemp("sb3"))


@pytest.fixture
def small_forests_and_short_trainings(monkeypatch):
    """For tests that play every agent many times."""
    import agents

    monkeypatch.setitem(agents.TreeTS.__init__.__kwdefaults__, "n_trees", 5)
    monkeypatch.setitem(agents.NeuralLinearTS.__init__.__kwdefaults__, "n_steps", 5)
