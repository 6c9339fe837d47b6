"""The keys of a stored state are the format. To change one, add a migration, and only then edit stored-keys.txt."""

import importlib
import io
import pkgutil
import zipfile
from pathlib import Path

import numpy as np
import pytest

import agents
from agents._support.stored import Stored, keys, keys_of, read, write
from estc_gym.policy import Policy

HERE = Path(__file__).parent


def declared():
    """A line for each class, without its name: its keys, and the names of the classes that a value may have."""
    modules = [importlib.import_module(one.name) for one in pkgutil.walk_packages(agents.__path__, "agents.")]
    classes = {one for module in modules for one in vars(module).values() if isinstance(one, type)}

    def described(key):
        return key.name + (f"({'|'.join(key.kind)})" if isinstance(key.kind, dict) else "")

    return {" ".join(sorted(map(described, own))) for cls in classes if (own := vars(cls).get("__stored__"))}


def test_the_declared_keys_are_the_listed_ones():
    assert sorted(declared()) == (HERE / "stored-keys.txt").read_text().splitlines()


def learned_arrays(path):
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.startswith("learned/")]
        return {name: np.load(io.BytesIO(archive.read(name))) for name in names}


@pytest.mark.filterwarnings("ignore:.*all zero")
@pytest.mark.parametrize(
    "path",
    [*sorted(HERE.glob("models-*/*.policy")), *sorted(HERE.glob("long-lives-0.4.0/agents/*"))],
    ids=lambda one: one.stem,
)
def test_a_file_that_is_loaded_and_saved_keeps_each_array_under_its_key(path, tmp_path):
    Policy.load(path).save(tmp_path / "again")
    before, after = learned_arrays(path), learned_arrays(tmp_path / "again")
    assert before and set(before) <= set(after)
    for name, array in before.items():
        np.testing.assert_array_equal(after[name], array, err_msg=name, strict=True)


def test_a_class_and_its_attribute_can_be_renamed():
    class Before(Stored):
        __stored__ = keys(sums=("_sums", np.ndarray))
        _sums = np.arange(3)

    class After(Stored):
        __stored__ = keys(sums=("totals", np.ndarray))

    class Child(After):
        __stored__ = keys(count=("n", int))

    arrays = {}
    write(arrays, "part", Before(), {"counter": Before})
    assert read(arrays, "part", {"counter": After}).totals.tolist() == [0, 1, 2]
    assert [key.name for key in keys_of(Child)] == ["sums", "count"]
