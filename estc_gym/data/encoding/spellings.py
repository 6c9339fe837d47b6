"""When two texts in a column are one value. Only evidence merges them, and every merge is told."""

import re
from collections import defaultdict

from estc_gym.data.reading import cells

_INITIALS = ({"y", "n"}, {"m", "f"}, {"t", "f"})
_SHORT_WORDS = {"no", "ok", "on", "up", "ja", "si"}
_GENOTYPE = re.compile(r"(([a-z])\2+[ /]?)+|([a-z])/\3")
_WORDS = re.compile(r"[^\W\d_]{3}")
_RARE = 0.1


def folded(text: str) -> str:
    """Without letter case, a closing full stop, or the ".0" that a whole number gains as a float."""
    key = cells.key(text)
    return re.sub(r"^(-?\d+)\.0$", r"\1", key) if key[-1:].isdigit() else key.removesuffix(".") or key


def merged(counts: dict[str, int], merge: bool | None) -> tuple[dict[str, str], list[list[str]], list[list[str]]]:
    """Each text's value, which is its commonest spelling; the sets that were merged; and those kept apart."""
    alike: dict[str, list[str]] = defaultdict(list)
    for text in sorted(counts, key=lambda text: -counts[text]):
        alike[folded(text)].append(text)
    groups = {key: texts for key, texts in alike.items() if len(texts) > 1}
    case_counts = any(_GENOTYPE.fullmatch(key) for key in groups)
    value, joined, apart = {text: text for text in counts}, [], []
    for key, texts in groups.items():
        if merge or (merge is None and _is_one_value(key, texts, counts, set(alike), case_counts)):
            value |= dict.fromkeys(texts, texts[0])
            joined.append(texts)
        else:
            apart.append(texts)
    return value, joined, apart


def _is_one_value(key: str, texts: list[str], counts: dict[str, int], keys: set[str], case_counts: bool) -> bool:
    if len({text.removesuffix(".0").removesuffix(".") for text in texts}) == 1:
        return True
    if case_counts:
        return False
    is_word = _WORDS.search(key) and not re.search(r"\d", key)
    in_usual_cases = all(text in (text.lower(), text.upper(), text.title(), text.capitalize()) for text in texts)
    is_slip = sum(counts[text] for text in texts[1:]) <= _RARE * counts[texts[0]]
    return bool(is_word and (in_usual_cases or len(key) > 4)) or key in _SHORT_WORDS or keys in _INITIALS or is_slip
