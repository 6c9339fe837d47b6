"""What a rule is, and how broken ones are reported."""

import copy
import random
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

Check = Callable[[Any], None]


class Rule(NamedTuple):
    """`check` raises if its subject breaks it."""

    statement: str
    remedy: str
    check: Check


def rules_on_copies(leaves_its_inputs: Check, keeps_no_input: Check, can_be_copied: Check) -> list[Rule]:
    """Those that read alike for an agent and for a model."""
    return [
        Rule("Inputs are not changed.", "Work on a copy, and avoid operators such as *= on them.", leaves_its_inputs),
        Rule(
            "Inputs are not kept by reference.",
            "Store a .copy(), since the caller may fill the same array again.",
            keeps_no_input,
        ),
        Rule(
            "A copy made in mid-run goes on alike.",
            "Keep all state in attributes that copy.deepcopy can copy, and none in a closure, a lambda or a global.",
            can_be_copied,
        ),
    ]


class BrokenRuleError(Exception):
    """Its message says what was seen."""


def require(holds: Any, otherwise: str) -> None:
    if not holds:
        raise BrokenRuleError(otherwise)


def enforce(rules: Sequence[Rule], subjects: Sequence[Any], name: str) -> None:
    """AssertionError with every rule that is broken on any of the subjects. The others build on the first rule."""
    broken: dict[Rule, Exception] = {}
    with warnings.catch_warnings(action="ignore"):
        for subject in subjects:
            for rule in rules:
                try:
                    with global_generators_at(0):
                        rule.check(subject)
                except Exception as error:
                    broken.setdefault(rule, error)
                    if rule is rules[0]:
                        break
    if not broken:
        return
    lines = [f"- {rule.statement} But {_what_happened(error)}. {rule.remedy}" for rule, error in broken.items()]
    heading = f"{name} breaks {len(broken)} of {len(rules)} rules:"
    cause = next((error for error in broken.values() if not isinstance(error, BrokenRuleError)), None)
    raise AssertionError("\n".join([heading, *lines])) from cause


def _what_happened(error: Exception) -> str:
    said = str(error).rstrip(".")
    return said if isinstance(error, BrokenRuleError) else f"it raised {type(error).__name__}: {said}"


@contextmanager
def global_generators_at(seed: int) -> Iterator[None]:
    """Those of Python, NumPy and any torch. They are put back afterwards."""
    torch = sys.modules.get("torch")
    before = random.getstate(), np.random.get_state(), torch and torch.get_rng_state()
    random.seed(seed)
    np.random.seed(seed)
    if torch:
        torch.default_generator.manual_seed(seed)
    try:
        yield
    finally:
        random.setstate(before[0])
        np.random.set_state(before[1])
        if torch:
            torch.set_rng_state(before[2])


def arrays_in(given: Any) -> list[np.ndarray]:
    """Those of an argument."""
    if isinstance(given, dict | list | tuple):
        return [one for part in (given.values() if isinstance(given, dict) else given) for one in arrays_in(part)]
    return [given.data] if sparse.issparse(given) else [given] if isinstance(given, np.ndarray) else []


def call_watching(function: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
    """It must leave the arrays among its arguments as they were."""
    arrays = arrays_in([arguments, named])
    before = copy.deepcopy(arrays)
    result = function(*arguments, **named)
    require(all(map(np.array_equal, arrays, before)), f"{function.__name__} changed an array that it was given")
    return result


def holds_any_of(owner: Any, arrays: list[np.ndarray]) -> bool:
    """Whether an array anywhere inside it shares memory with one of those."""
    return any(np.may_share_memory(one, given) for one in _inside(owner, np.ndarray) for given in arrays)


def match_generators(owner: Any, like: Any) -> None:
    """Those inside it take the states of those inside its twin."""
    for own, other in zip(_inside(owner, np.random.BitGenerator), _inside(like, np.random.BitGenerator), strict=False):
        own.state = other.state
    for own, other in zip(_inside(owner, random.Random), _inside(like, random.Random), strict=False):
        own.setstate(other.getstate())


def _inside(owner: Any, kind: type) -> list[Any]:
    met: dict[int, Any] = {}
    try:
        copy.deepcopy(owner, met)
    except Exception:  # another rule reports that
        return []
    return [one for one in met.get(id(met), ()) if isinstance(one, kind)]
