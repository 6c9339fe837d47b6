"""Seeded files that use every construct of their format, read by us and by the format's own reader."""

import io

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from scipy.io import arff
from sklearn.datasets import load_svmlight_file

from estc_gym.data import TableOptions, load, load_log
from estc_gym.data.reading.sources import read

SEEDS = range(4)


def cells(content, **options):
    table = read(content, TableOptions(**options))
    frame = table.frame.set_axis(table.names, axis=1).reset_index(drop=True)
    if table.block is None:
        return frame
    return frame.join(pd.DataFrame(table.block.matrix[table.frame.index].toarray(), columns=list(table.block.names)))


def spelled(rng, number):
    return str(rng.choice([f"{number:g}", f"{number:+g}", f"{number:.6e}", f"{number:.6E}"]))


def arff_file(rng, frame, is_plain, share_sparse=0.0):
    """A plain one has only what SciPy reads."""
    labels = list(frame["kind"].cat.categories)

    def text(value):
        if pd.isna(value):
            return "?"
        if not isinstance(value, str):
            return spelled(rng, value)
        quote = "" if value.isalnum() and (is_plain or rng.random() < 0.5) else str(rng.choice(["'", '"']))
        return quote + value.replace("\\", "\\\\").replace("'", "\\'").replace('"', '\\"') + quote

    gap = " " if is_plain else "\t"
    kinds = ["NUMERIC", "real", "Integer"]
    lines = ["% a comment", "@RELATION 'some data'", ""]
    lines += [f"@attribute{gap}'{name}'{gap}{rng.choice(kinds)}" for name in frame.columns[:-1]]
    lines += [f"@Attribute kind {{{', '.join(map(text, labels))}}}", "@DATA"]
    for row in frame.to_numpy(object):
        if rng.random() < share_sparse:
            line = "{" + ", ".join(f"{j} {text(one)}" for j, one in enumerate(row) if one not in (0, labels[0])) + "}"
        else:
            line = ("," if is_plain else str(rng.choice([",", " , ", "\t", " "]))).join(map(text, row))
        lines.append(
            line if is_plain else line + str(rng.choice(["", " % it's seen", ", {2.5}", " {1} %", "\n", "\n%x"]))
        )
    return "\n".join(lines).encode()


def arff_frame(rng, labels):
    frame = pd.DataFrame(rng.normal(size=(300, 12)).round(3) * (rng.random((300, 12)) < 0.4)).add_prefix("x ")
    frame.loc[rng.random(300) < 0.1, "x 3"] = np.nan
    return frame.assign(kind=pd.Categorical.from_codes(rng.integers(-1, len(labels), 300), labels))


@pytest.mark.parametrize("seed", SEEDS)
def test_plain_arff_is_scipys(seed):
    rng = np.random.default_rng(seed)
    content = arff_file(rng, arff_frame(rng, ["low", "mid", "high"]), is_plain=True)
    theirs = pd.DataFrame(arff.loadarff(io.StringIO(content.decode()))[0])
    ours = cells(content)
    np.testing.assert_array_equal(ours.iloc[:, :-1], theirs.iloc[:, :-1])
    assert ours["kind"].astype(object).fillna("?").tolist() == theirs["kind"].map(bytes.decode).tolist()


@pytest.mark.parametrize("share_sparse", [0, 0.5, 1])
@pytest.mark.parametrize("seed", SEEDS)
def test_arff_with_all_that_weka_allows_gives_the_cells_that_were_written(seed, share_sparse):
    rng = np.random.default_rng(seed)
    frame = arff_frame(rng, ["a", "two words", "it's", "50%", "{x}", "b,c", "?", 'say "hi"', "back\\slash"])
    found = cells(arff_file(rng, frame, False, share_sparse))
    pd.testing.assert_frame_equal(found[frame.columns], frame, check_dtype=False, atol=1e-6)


@pytest.mark.parametrize("seed", SEEDS)
def test_svmlight_is_scikit_learns(seed):
    rng, lines = np.random.default_rng(seed), ["# made up"]
    for row in range(400):
        indices = np.flatnonzero(rng.random(200) < 0.05 * (row % 9 > 0)) + seed % 2
        words = [spelled(rng, rng.choice([-1, 1, 2.5])), *[f"qid:{row // 9}"] * (seed > 1)]
        words += [f"{index}:{spelled(rng, round(rng.normal(), 3))}" for index in indices]
        lines.append(str(rng.choice([" ", "\t", "  "])).join(words) + str(rng.choice(["", " # a:b", " ", "\n"])))
    content = "\n".join(lines).encode()
    (matrix, labels) = load_svmlight_file(io.BytesIO(content))
    found = load(content, None, labels=True, standardize=False)
    np.testing.assert_allclose(found.features.toarray(), matrix.toarray(), rtol=1e-6)
    assert len(found.labels) == 3 and np.array(found.labels, float)[found.target].tolist() == labels.tolist()


@pytest.mark.parametrize("orient", ["columns", "index", "split", "records", "values", "table", "lines"])
@pytest.mark.parametrize("shape", [(40, 4), (6, 30)])
@pytest.mark.parametrize("has_names", [True, False])
@pytest.mark.parametrize("has_row_names", [True, False])
def test_every_orient_of_pandas_json(orient, shape, has_names, has_row_names):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=shape).round(5), [f"r{i}" for i in range(shape[0])] if has_row_names else None)
    frame[shape[1]] = rng.integers(3, size=shape[0])
    frame = frame.add_prefix("c") if has_names else frame
    content = frame.to_json(orient="records", lines=True) if orient == "lines" else frame.to_json(orient=orient)
    np.testing.assert_allclose(cells(content.encode()).drop(columns="index", errors="ignore").to_numpy(float), frame)


def test_json_whose_keys_could_be_either_says_so_and_can_be_turned():
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 4)).round(5))
    assert "taken for columns (transpose=" in " ".join(load(frame.to_json().encode(), -1).notes)
    np.testing.assert_allclose(cells(frame.to_json().encode()), frame)
    np.testing.assert_allclose(cells(frame.to_json(orient="index").encode(), transpose=True), frame)


@pytest.mark.parametrize(
    "kind", ["?", "i1", "u1", ">i2", "<u4", "i8", "u8", "f2", ">f4", ">f8", "g", "U3", ">U3", "S3"]
)
@pytest.mark.parametrize("is_structured", [False, True])
def test_every_dtype_of_numpy(kind, is_structured):
    numbers = np.random.default_rng(0).integers(2 if kind == "?" else 100, size=(30, 3))
    array = numbers.astype(kind, order="F")
    np.save(file := io.BytesIO(), np.rec.fromarrays(array.T, names="a,b,c") if is_structured else array)
    found = load(file.getvalue(), -1, standardize=False)
    np.testing.assert_array_equal(np.c_[found.features, found.target], numbers)


def test_complex_numbers_are_refused():
    with pytest.raises(ValueError, match="complex128; give real numbers"):
        load(np.ones((5, 2), complex), -1)


def vw_features(rng):
    parts = []
    for space in rng.choice(["", "a", "user", "b:2", "c:0.5"], rng.integers(1, 4), replace=False):
        forms = ["f{}", "f{}:1.5", "g{}:-2e-1", "city={}", "k:v{}", "{}:3", "f{}:0"]
        words = [str(rng.choice(forms)).format(rng.integers(1, 6)) for _ in range(rng.integers(6))]
        parts.append(f"|{space} " + str(rng.choice([" ", "\t", "  "])).join(words) + " ")
    return "".join(parts)


def vw_values(workspace, line):
    """The non-zero values that Vowpal Wabbit itself gives a line's features, in order of size."""
    totals = {}
    example = workspace.parse(line)
    for space in range(example.num_namespaces()):
        for index, value in example[chr(example.namespace(space))].iter_features():
            totals[index] = totals.get(index, 0) + value
    return sorted(value for value in totals.values() if abs(value) > 1e-6), example


@pytest.mark.parametrize("seed", SEEDS)
def test_a_cb_log_is_vowpal_wabbits(seed):
    workspace = pytest.importorskip("vowpalwabbit").Workspace(
        "--cb_explore 4 --cb_force_legacy --noconstant -b 28 --quiet --sparse_weights"
    )
    rng, lines = np.random.default_rng(seed), []
    for _ in range(300):
        listed = list(map(str, rng.permutation(4)[: rng.integers(1, 5) if seed % 2 else 1] + 1))
        listed[rng.integers(len(listed))] += (
            f":{spelled(rng, round(rng.normal(), 2))}:{rng.choice(['0.25', '.5', '1'])}"
        )
        lines.append(" ".join(listed) + str(rng.choice([" ", " 'tag ", " tag", " 'tag"])) + vw_features(rng))
    log = load_log("\n".join(lines).encode(), None, None, standardize=False)
    assert len(log.rewards) == 300
    for row, line in enumerate(lines):
        values, example = vw_values(workspace, line)
        costs = example.get_label().costs
        observed = next(one for one in costs if one.probability > 0)
        assert log.labels[log.actions[row]] == str(observed.action)
        np.testing.assert_allclose(
            [-log.rewards[row], log.propensities[row]], [observed.cost, observed.probability], 1e-6
        )
        np.testing.assert_allclose(np.sort(log.features[row][abs(log.features[row]) > 1e-6]), values, atol=1e-5)
        if len(costs) > 1:
            assert set(np.array(log.labels)[log.available[row]]) == {str(one.action) for one in costs}


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("seed", SEEDS)
def test_a_line_for_each_action_has_the_shared_features_added_to_its_own(seed, is_sparse):
    workspace = pytest.importorskip("vowpalwabbit").Workspace("--noconstant -b 28 --quiet --sparse_weights")
    rng = np.random.default_rng(seed)
    blocks = []
    joined = []
    chosen = []
    for _ in range(100):
        shared = vw_features(rng) * (seed % 2)
        own = [vw_features(rng) for _ in range(rng.integers(1, 5))]
        marks = np.arange(len(own)) == rng.integers(len(own))
        lines = [("0:-1:0.5 " if mark else "") + line for mark, line in zip(marks, own, strict=True)]
        blocks.append("\n".join([f"shared {shared}", *lines] if shared else lines))
        joined += [shared + line for line in own]
        chosen += marks.tolist()
    found = cells("\n\n".join(blocks).encode(), sparse=is_sparse)
    assert found["chosen"].tolist() == chosen and found["round"].nunique() == 100
    for row, line in zip(found.iloc[:, 5:].to_numpy(), joined, strict=True):
        np.testing.assert_allclose(np.sort(row[abs(row) > 1e-6]), vw_values(workspace, line)[0], atol=1e-5)


def test_a_feature_that_a_later_log_never_names_is_zero():
    first = load_log(b"1:0:0.5 | a b:2\n2:1:0.5 | c\n", None, None, standardize=False)
    assert load_log(b"1:0:0.5 | b:3\n", None, None, like=first).features.tolist() == [[0, 3, 0]]


def test_a_sparse_matrix_of_any_layout_is_scipys():
    matrix = sparse.random_array((40, 30), density=0.2, random_state=0)
    for layout in ("csr", "csc", "coo", "bsr", "dia"):
        sparse.save_npz(file := io.BytesIO(), matrix.asformat(layout))
        np.testing.assert_allclose(cells(file.getvalue()), matrix.toarray(), rtol=1e-6)
