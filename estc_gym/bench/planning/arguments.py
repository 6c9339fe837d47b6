"""Agents and arguments written as text, as on the command line."""

import ast
import dataclasses
import os
import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

from estc_gym.bench.planning.jobs import Entrant, name_of, told_apart, with_arguments
from estc_gym.bench.planning.trained import Trained, is_trained

_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}
#: A name, a class, a trained object or a saved model's file; or one of those with a dict of arguments.
AgentChoice = Any


def parse_value(text: str) -> Any:
    """A Python literal, true, false, none, inf, a shape such as 10x10, or else the text itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if re.fullmatch(r"\d+x\d+", text):
        return tuple(map(int, text.split("x")))
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


def parse_pairs(pairs: Iterable[str]) -> dict[str, Any]:
    parsed = {}
    for pair in pairs:
        name, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"expected KEY=VALUE, got {pair!r}")
        parsed[name.strip()] = parse_value(value.strip())
    return parsed


def parse_agent(choice: AgentChoice) -> Entrant:
    """From "linucb", "linucb:ridge=10,exploration=1", "my_module:MyAgent:size=3", a class or (name or class, args)."""
    if isinstance(choice, str):
        match = re.fullmatch(r"([^=]*):([^:=]+=.*)", choice)
        choice = (match[1], parse_pairs(re.split(r",(?=\s*\w+\s*=)", match[2]))) if match else (choice, {})
    agent, args = choice if isinstance(choice, tuple | list) else (choice, {})
    return Entrant.of(agent, args, with_arguments(name_of(agent), args))


def parse_agents(choices: Any) -> list[Entrant]:
    """One agent or several. One that is listed twice counts once."""
    is_one = isinstance(choices, str | os.PathLike) or callable(choices) or is_trained(choices)
    entrants = _numbered(list(map(parse_agent, [choices] if is_one else choices or [])))
    labels = told_apart([one.label for one in entrants], [one.args for one in entrants])
    by_label: dict[str, Entrant] = {}
    for label, entrant in zip(labels, entrants, strict=True):
        if by_label.setdefault(label, dataclasses.replace(entrant, label=label)).factory is not entrant.factory:
            raise ValueError(f"two different agents are called {label!r}; name them with agents.register")
    return list(by_label.values())


def _numbered(entrants: list[Entrant]) -> list[Entrant]:
    """Objects have no names, so the second of a class is called as in "PPO (2)"."""
    counts: Counter[str] = Counter(one.label for one in entrants if not isinstance(one.factory, Trained))
    numbered = []
    for one in entrants:
        if isinstance(one.factory, Trained):
            counts[one.label] += 1
            one = (
                one if counts[one.label] == 1 else dataclasses.replace(one, label=f"{one.label} ({counts[one.label]})")
            )
        numbered.append(one)
    return numbered
