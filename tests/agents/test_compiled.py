"""Loops are compiled when they are needed, and their cache follows their code."""

import os
import subprocess
import sys
import types

import pytest

from agents._support import compiling, loop_cache

PART = "from agents._support.compiling import inner\n"
PART += "SHIFT = {shift}\n@inner\ndef part(x):\n    return {factor} * x + SHIFT\n"
LOOP = "from agents._support.compiling import vectorised\n@vectorised('f8(f8)')\ndef loop(x):\n    return part(x)\n"


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    return tmp_path / "estc-gym"


def imported(factor=2, shift=0):
    """A loop that calls a function of another module, as a new process would find it."""
    parts, loops = types.ModuleType("parts"), types.ModuleType("loops")
    exec(PART.format(factor=factor, shift=shift), vars(parts))
    loops.part = parts.part
    exec(LOOP, vars(loops))
    loop = loops.loop
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "loops", loops)
        loop.load()
    return loop


def test_a_loop_is_loaded_from_the_cache_until_any_code_or_constant_in_it_changes(cache):
    assert not imported().stats.cache_hits
    again = imported()
    assert again(1.0) == 2 and again.stats.cache_hits
    assert imported(factor=30)(1.0) == 30
    assert imported(factor=30, shift=5)(1.0) == 35
    assert len(list(cache.glob("*.loop"))) == 1


@pytest.mark.parametrize("damage", [lambda old: b"", lambda old: old[:-200], lambda old: old[:900] + old[900:][::-1]])
def test_a_damaged_file_is_replaced(cache, damage):
    imported()
    (path,) = cache.glob("*.loop")
    path.write_bytes(damage(path.read_bytes()))
    assert imported()(1.0) == 2
    assert imported().stats.cache_hits


def test_a_read_only_cache_is_used_and_a_loop_that_cannot_be_kept_says_so(monkeypatch):
    def refuse(*_):
        raise PermissionError

    imported()
    monkeypatch.setattr(loop_cache.LoopCache, "_write", refuse)
    assert imported().stats.cache_hits
    with pytest.warns(UserWarning, match="compiles at every start; set NUMBA_CACHE_DIR"):
        assert imported(factor=3)(1.0) == 3


def test_a_loop_is_found_whatever_pythons_hash_seed(cache, tmp_path):
    loop = "@compiled('f8(f8)', fastmath={'nnan', 'ninf', 'nsz', 'arcp'})\ndef loop(x):\n    return x\nloop(1.0)"
    (tmp_path / "loops.py").write_text(f"from agents._support.compiling import compiled\n{loop}")
    names = set()
    for seed in "012":
        subprocess.run(
            [sys.executable, "loops.py"], cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": seed}, check=True
        )
        names |= {path.name for path in cache.glob("*.loop")}
    assert len(names) == 1


def test_a_numba_that_stores_loops_in_another_way_costs_only_the_cache(monkeypatch):
    imported()
    monkeypatch.delattr("numba.core.compiler.CompileResult._rebuild")
    monkeypatch.delattr("numba.core.compiler.CompileResult._reduce")
    with pytest.warns(UserWarning, match="this release of numba"):
        assert imported()(1.0) == 2


def test_the_clock_stands_still_while_a_loop_is_compiled(monkeypatch):
    def slow(loop):
        now.append(now[-1] + 30)
        return loop.py_func

    now = [100.0]
    monkeypatch.setattr(compiling, "time", types.SimpleNamespace(perf_counter=lambda: now[-1]))
    monkeypatch.setattr(compiling._Process, "seconds", 0.0)
    monkeypatch.setattr(compiling._Loop, "_make_dispatcher", slow)
    imported()
    assert (now[-1], compiling.clock()) == (130, 100)


def test_a_first_comparison_says_once_that_it_compiles_and_compiles_only_what_it_needs(cache, tmp_path):
    command = [sys.executable, "-m", "estc_gym", "compare", "LassoBandit-v0", "--agents", "linucb", "--runs", "2"]
    first, second = (
        subprocess.run([*command, "--jobs", "2"], cwd=tmp_path, env=os.environ, capture_output=True, text=True).stderr
        for _ in range(2)
    )
    assert "compiling" in first.splitlines()[0] and first.count("compiling") == 1
    assert "compiling" not in second
    assert [path.name.partition("-")[0] for path in cache.glob("*.loop")] == [
        "agents.baselines.ridges.online.rotate_in"
    ]
