"""Any bytes give a table or a ValueError. Set FUZZ_EXAMPLES for a longer search."""

import contextlib
import os

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from estc_gym.data import load, load_log

VALID = {
    "arff": b"@relation r\n@attribute x real\n@attribute s string\n@attribute k {p,q}\n@data\n1,'a',p\n2,b,q\n3,?,q\n",
    "sparse arff": b"@relation r\n@attribute x real\n@attribute k {p,q}\n@data\n{0 1.5, 1 q}\n{}\n{1 ?}, {2}\n",
    "cb": b"1:2:0.4 | a:0.5 b\n3:-1:0.2 2 'tag|user:2 age:3\n1:0:0.4 | a:2\n",
    "adf": b"shared | age:30\n| p:2\n0:-1:0.5 |a p:4 x\n\nshared | age:50\n0:0:0.25 | p:3\n| p:1\n",
    "svmlight": b"+1 qid:1 1:0.5 3:2 # c\n-1 qid:1 2:1e3\n1 qid:2 1:1\n",
    "records": b'[{"a": 1, "b": {"c": [1, 2]}, "y": 0}, {"a": null, "b": {"c": [3, 4]}, "y": 1}]',
    "columns": b'{"a": {"0": 1, "1": 2.5}, "y": {"0": 0, "1": 1}}',
    "split": b'{"columns": ["a", "y"], "index": [0, 1], "data": [[1, 0], ["x", 1]]}',
    "csv": b'# note\na,b,y\n1,"x, z",0\n2.5,w,1\n3,,1\nTotal,,2\n',
    "semicolons": b"sep=;\na;b;y\n1,5;x;0\n2;w;1\n",
}
PIECES = [*(bytes([one]) for one in b"\n\t ,;:|{}[]'\"%#?\\-.0\0\xff"), b"1e999", b"nan", b"9" * 400, b"null", b"\n\n"]
EDITS = st.lists(
    st.tuples(st.integers(0, 120), st.integers(0, 12), st.sampled_from(PIECES) | st.binary(max_size=3)), max_size=5
)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", VALID)
@given(EDITS)
@settings(
    max_examples=int(os.environ.get("FUZZ_EXAMPLES", 60)),
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
def test_a_damaged_file_gives_a_table_or_a_value_error(name, edits):
    content = VALID[name]
    for at, length, piece in edits:
        at %= len(content) + 1
        content = content[:at] + piece + content[at + length // 3 :]
    with contextlib.suppress(ValueError):
        if name in ("cb", "adf"):
            load_log(content, None, None, max_memory_gb=0.01)
        else:
            load(content, -1, max_memory_gb=0.01)


@pytest.mark.parametrize("first_line, options", [("sep=§\n", {}), ("", {"delimiter": "§"})])
def test_a_delimiter_outside_ascii_is_read_as_a_comma_is(first_line, options):
    text = "a,b,y\n1.5,x,0\n2,w,1\n4,w,1\n"
    found = load((first_line + text.replace(",", "§")).encode(), "y", **options)
    assert found.features.tolist() == load(text.encode(), "y").features.tolist()


@pytest.mark.parametrize(
    "name, before, after, place",
    [
        ("arff", b"2,b,q", b"2,b,r", "line 7 has r, which the attribute 'k' does not allow"),
        ("arff", b"'a'", b"'a", "line 6 has a quote"),
        ("sparse arff", b"{1 ?}", b"{5 1}", "line 7 should list"),
        ("svmlight", b"2:1e3", b"2:1e3 1:4", r"\(line 2\)"),
        ("split", b'["x", 1]', b'["x"]', "record 2"),
    ],
)
def test_the_error_names_the_place(name, before, after, place):
    with pytest.raises(ValueError, match=place):
        load(VALID[name].replace(before, after), -1)
