"""Agents and arguments written as text, as on the command line."""

import ast
import dataclasses
import re
from collections.abc import Callable, Iterable
from typing import Any

from estc_gym.bench.planning.jobs import Entrant, name_of, told_apart, with_arguments

_WORDS = {"true": True, "false": False, "none": None, "inf": float("inf")}
AgentChoice = str | Callable[..., Any] | tuple[str | Callable[..., Any], dict[str, Any]]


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
    entrants = list(map(parse_agent, [choices] if isinstance(choices, str) or callable(choices) else choices or []))
    labels = told_apart([one.label for one in entrants], [one.args for one in entrants])
    by_label: dict[str, Entrant] = {}
    for label, entrant in zip(labels, entrants, strict=True):
        if by_label.setdefault(label, dataclasses.replace(entrant, label=label)).factory is not entrant.factory:
            raise ValueError(f"two different agents are called {label!r}; name them with agents.register")
    return list(by_label.values())
