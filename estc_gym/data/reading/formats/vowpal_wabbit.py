"""Vowpal Wabbit's contextual-bandit logs: `action:cost:probability | features`, or a line for each action."""

import re
from collections import Counter
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd
from scipy.sparse import coo_array

from estc_gym.data.options import TableOptions
from estc_gym.data.reading import sparse
from estc_gym.data.reading.table import Table

_NUMBER = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_OBSERVED = re.compile(rf"([^\s:|]++):({_NUMBER}):({_NUMBER})")
_UNLABELLED = re.compile(r"(shared *)?\|[^\s|]*+ ++[^\s|].*(?<!\|)")  # a Markdown table's lines end with a bar
_ALIASES = {"reward": "cost", "propensity": "probability", "prob": "probability", "p": "probability"}
_OWN_NAMES = ("action", "cost", "probability", "round", "chosen")


class _Line(NamedTuple):
    number: int
    listed: list[str]  # the actions that its label names
    observed: tuple[str, float, float] | None  # one of them, with its cost and its probability
    tag: str
    features: dict[str, float]
    indicators: list[str]  # the features that were written without a number

    @property
    def is_shared(self) -> bool:
        return self.listed[:1] == ["shared"] or (self.tag == "shared" and not self.listed)


def recognises(content: bytes) -> bool:
    lines = [line.strip() for line in content[: 2**20].decode(errors="replace").split("\n")[:2000]]
    lines = [line[:2000] for line in lines[:-1] or lines if line]
    if lines and all(map(_UNLABELLED.fullmatch, lines)):
        return True
    is_supervised = bool(lines) and all(re.match(rf"{_NUMBER}[^|,;\t]* \|[^|]*\S", line) for line in lines)
    is_supervised = is_supervised and any(re.search(r"\|[^|]*[^\W\d]\w*:[-\d.]", line) for line in lines[:20])
    heads = [line.partition("|")[0].split() for line in lines]
    has_label = [any(map(_OBSERVED.fullmatch, head)) for head in heads]
    is_clock = all(re.search(r"(^|\s)\d\d?:[0-5]\d:[0-5]\d\s*\|", line) for line in lines[1:])  # a table of times
    are_lines = all("|" in line or line == "shared" or has for line, has in zip(lines, has_label, strict=True))
    has_features = any("|" in line for line in lines)
    return are_lines and has_features and (is_supervised or (any(has_label) and not (is_clock and len(lines) > 1)))


def read(content: bytes, options: TableOptions) -> Table:
    numbered = enumerate(content.decode().split("\n"), start=1)
    runs = groupby(numbered, key=lambda pair: bool(pair[1].strip()))
    blocks = [[_parsed(*pair) for pair in run] for is_text, run in runs if is_text]
    lines = [line for block in blocks for line in block]
    is_unlabelled = all(line.is_shared or not line.listed for line in lines)  # rows to decide for
    if not is_unlabelled and not any(line.observed for line in lines):
        raise ValueError("this Vowpal Wabbit file has no action:cost:probability labels; convert it to svmlight or CSV")
    identities = None
    has_rounds = is_unlabelled and b"\n\n" in content and any(len(block) > 1 for block in blocks)
    if has_rounds or any(line.is_shared for line in lines) or _has_a_line_for_each_action(blocks):
        rows, identities = _rows_of_blocks(blocks)
    elif any(len(line.listed) > 1 for line in lines):
        rows = _rows_of_listed_actions(lines, options)
    else:
        rows = [(line.number, _outcome(line), line.features) for line in lines]
    if not rows:
        raise ValueError("this Vowpal Wabbit file has shared lines, but no line for an action")
    table = _as_table(rows, options)
    table.identities = None if identities is None else pd.Series(identities, table.frame.index)
    return table


def _has_a_line_for_each_action(blocks: list[list[_Line]]) -> bool:
    """Then a block between blank lines is a round, and has at most one label."""
    labels = [sum(line.observed is not None for line in block) for block in blocks if len(block) > 1]
    return 1 in labels and 2 * sum(count <= 1 for count in labels) > len(labels)


_Rows = list[tuple[int, dict[str, Any], dict[str, float]]]  # a line's number, the roles and the features


def _outcome(line: _Line) -> dict[str, Any]:
    return dict(zip(_OWN_NAMES, line.observed or (None, None, None), strict=False))


def _rows_of_blocks(blocks: list[list[_Line]]) -> tuple[_Rows, list[str]]:
    """The action is the line's place in its block, whatever the label says. Its identity is in the line's words."""
    rows: _Rows = []
    identities = []
    for round_, block in enumerate(blocks):
        shared: Counter[str] = Counter()
        seen: Counter[str] = Counter()
        for line in block:
            if line.is_shared:
                shared.update(line.features)
                continue
            features, place = shared.copy(), str(seen.total())
            features.update(line.features)
            roles = _outcome(line) | {"action": place, "round": round_, "chosen": line.observed is not None}
            rows.append((line.number, roles, dict(features)))
            seen[name := " ".join(line.indicators) or "item"] += 1
            identities.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return rows, identities


def _rows_of_listed_actions(lines: list[_Line], options: TableOptions) -> _Rows:
    """A label that lists several actions offers just those; one that lists a single action offers all."""
    every = sorted({action for line in lines for action in line.listed})
    options.check_size(sum(len(line.features) + 9 for line in lines), 8 * len(every))
    rows: _Rows = []
    for line in lines:
        for action in dict.fromkeys(line.listed) if len(line.listed) > 1 else every:
            is_chosen = line.observed is not None and action == line.observed[0]
            outcome = _outcome(line if is_chosen else line._replace(observed=None))
            roles = outcome | {"action": action, "round": line.number, "chosen": is_chosen}
            rows.append((len(rows) + 1, roles, line.features))
    return rows


def _as_table(rows: _Rows, options: TableOptions) -> Table:
    index = [number for number, _, _ in rows]
    places = dict[str, int]()
    entries = [
        (number, places.setdefault(name, len(places)), value) for number, _, own in rows for name, value in own.items()
    ]
    frame = pd.DataFrame([roles for _, roles, _ in rows], index)
    block = None
    roles = {"action": "action", "reward": "cost", "propensity": "probability"}
    roles |= {name: name for name in ("round", "chosen") if name in frame}
    if entries:
        at, columns, values = zip(*entries, strict=True)
        matrix = coo_array((values, (at, columns)), (index[-1] + 1, len(places)))
        if options.sparse:
            block = sparse.Block(sparse.checked(matrix), list(places))
        else:
            options.check_size(len(rows), len(places))
            frame = pd.concat([frame, pd.DataFrame(matrix.tocsr()[index].toarray(), index, list(places))], axis=1)
    notes = ["read as a Vowpal Wabbit log; the reward is minus the cost"]
    table = Table(frame, list(frame.columns), notes, roles=roles, aliases=_ALIASES, costs="cost", block=block)
    table.row_word = "row" if "round" in roles and index[-1] == len(index) else "line"
    table.absent_is_zero = True
    return table


def _parsed(number: int, line: str) -> _Line:
    head, bar, body = line.strip().partition("|")
    words, tag = head.split(), ""
    touches_bar = bool(bar and words) and not head[-1].isspace() and not _OBSERVED.fullmatch(words[-1])
    if touches_bar or (words and words[-1].startswith("'")):
        tag = words.pop().removeprefix("'")
    labels = [match for word in words if (match := _OBSERVED.fullmatch(word))]
    if not bar and not labels and words != ["shared"]:
        raise ValueError(f"line {number} of this Vowpal Wabbit file has no |")
    label = next((match for match in labels if float(match[3]) > 0), labels[0] if labels else None)
    observed = None if label is None else (label[1], float(label[2]), float(label[3]))
    return _Line(number, [word.partition(":")[0] for word in words], observed, tag, *_features(body, number))


def _features(body: str, number: int) -> tuple[dict[str, float], list[str]]:
    """A namespace follows a | at once, and may have a factor of its own. Repeats add up."""
    found: dict[str, float] = {}
    indicators = []
    for part in body.split("|"):
        words, n_nameless = part.split(), 0
        space, given = _named_value(words.pop(0), number) if part[:1].strip() else ("", None)
        factor = 1.0 if given is None else given
        for word in words:
            name, value = _named_value(word, number)
            if value is None:
                indicators.append(name)
                value = 1.0 if ":" in word else factor  # Vowpal Wabbit does not scale a text value
            else:
                value *= factor
            if not name:
                name = str(n_nameless) if space else f"^{n_nameless}"
                n_nameless += 1
            name = f"{space}^{name}" if space or name in _OWN_NAMES else name
            found[name] = found.get(name, 0.0) + value
    return found, indicators


def _named_value(word: str, number: int) -> tuple[str, float | None]:
    name, colon, value = word.partition(":")
    if colon and not value:
        raise ValueError(f"line {number} of this Vowpal Wabbit file has {word!r}, with no value after the colon")
    if colon and value.lower() == "nan":  # Vowpal Wabbit takes it for 0
        return name, 0.0
    if colon and not re.fullmatch(_NUMBER, value):  # a text value is a feature of its own
        return f"{name}={value}", None
    return name, float(value) if colon else None
