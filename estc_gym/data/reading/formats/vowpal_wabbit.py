"""Vowpal Wabbit's contextual-bandit logs: `action:cost:probability | features`, or a line for each action."""

import re
from typing import Any

import pandas as pd

from estc_gym.data.options import TableOptions
from estc_gym.data.reading.table import Table

_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_LABEL = re.compile(rf"([^\s:|]+):({_NUMBER}):({_NUMBER})(?=[\s|])")
_ALIASES = {"reward": "cost", "propensity": "probability", "prob": "probability", "p": "probability"}
_OWN_NAMES = ("action", "cost", "probability", "round", "chosen")


def recognises(content: bytes) -> bool:
    lines = [line.strip() for line in content[:65536].decode(errors="replace").split("\n")[:200]]
    lines = list(filter(None, lines[:-1] or lines))
    is_supervised = bool(lines) and all(re.match(rf"{_NUMBER}[^|,;\t]* \|[^|]*\S", line) for line in lines)
    is_supervised = is_supervised and any(re.search(r"\|[^|]*[^\W\d]\w*:[-\d.]", line) for line in lines)
    return all("|" in line for line in lines) and (is_supervised or any(map(_LABEL.match, lines)))


def read(content: bytes, options: TableOptions) -> Table:
    lines = dict(enumerate(content.decode().split("\n"), start=1))
    if not any(_LABEL.match(line.strip()) for line in lines.values()):
        raise ValueError("this Vowpal Wabbit file has no action:cost:probability labels; convert it to svmlight or CSV")
    is_long = re.search(rb"(?m)^\s*shared\s*\|", content) or _has_one_label_in_each_block(content)
    rows: dict[int, dict[str, Any]] = {}
    shared: dict[str, float] = {}
    n_rounds = position = 0
    for number, line in lines.items():
        head, bar, body = line.strip().partition("|")
        if not bar and head:
            raise ValueError(f"line {number} of this Vowpal Wabbit file has no |")
        if not bar:
            shared, n_rounds, position = {}, n_rounds + bool(position), 0
        elif head.split()[:1] == ["shared"]:
            shared = _features(body, number)
        else:
            label = _LABEL.match(head + bar)
            row = {
                "action": label and label[1],
                "cost": label and float(label[2]),
                "probability": label and float(label[3]),
            }
            if is_long:  # the action is the line's place in its block, whatever the label says
                row |= {"action": str(position), "round": n_rounds, "chosen": bool(label)}
            rows[number], position = row | shared | _features(body, number), position + 1
    options.check_size(len(rows), len({name for row in rows.values() for name in row}))
    frame = pd.DataFrame(list(rows.values()), index=list(rows))
    features = frame.columns.difference(_OWN_NAMES)
    frame[features] = frame[features].fillna(0.0)
    roles = {"action": "action", "reward": "cost", "propensity": "probability"}
    roles |= {"round": "round", "chosen": "chosen"} if is_long else {}
    notes = ["read as a Vowpal Wabbit log; the reward is minus the cost"]
    return Table(frame, list(frame.columns), notes, row_word="line", roles=roles, aliases=_ALIASES, costs="cost")


def _has_one_label_in_each_block(content: bytes) -> bool:
    blocks = [block.split("\n") for block in re.split(r"\n\s*\n", content.decode().strip())]
    labels = [sum(bool(_LABEL.match(line.strip())) for line in block) for block in blocks]
    return max(labels) == 1 and all(len(block) > 1 for block in blocks)


def _features(body: str, number: int) -> dict[str, float]:
    """A namespace follows a | at once, and may have a factor of its own. Repeats add up."""
    found: dict[str, float] = {}
    for part in body.split("|"):
        words = part.split()
        space, factor = _named_value(words.pop(0), number) if part[:1].strip() else ("", 1.0)
        for place, word in enumerate(words):
            name, value = _named_value(word, number)
            name = f"{space}^{name or place}" if space or name in _OWN_NAMES else name or f"^{place}"
            found[name] = found.get(name, 0.0) + factor * value
    return found


def _named_value(word: str, number: int) -> tuple[str, float]:
    name, colon, value = word.partition(":")
    if colon and not value:
        raise ValueError(f"line {number} of this Vowpal Wabbit file has {word!r}, with no value after the colon")
    if colon and not re.fullmatch(_NUMBER, value):  # a text value is a feature of its own
        return f"{name}={value}", 1.0
    return name, float(value) if colon else 1.0
