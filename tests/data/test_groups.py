"""Sizes, contact matrices and counts by group."""

import numpy as np
import pandas as pd
import pytest

from sickbay.data import Reading, read_by_group, read_contacts, read_counts, read_sizes
from sickbay.errors import InputError

SIZES = read_sizes({"0-4": 100, "5-9": 200, "10+": 400})
MATRIX = [[5, 2, 4], [1, 6, 3], [1, 1.5, 7]]
LONG = [(a, b, MATRIX[i][j]) for i, a in enumerate(SIZES.labels) for j, b in enumerate(SIZES.labels)]


@pytest.mark.parametrize(
    "content",
    [
        "age,population\n0-4,100\n5-9,200\n10+,400\n",
        "0-4,100\n5-9,200\n10+,400\nTotal,700\n",
        "age,cases,people\nAll ages,8,700\n0-4,3,100\n5-9,4,200\n10+,1,400\n",
        "0-4,5-9,10+\n100,200,400\n",
        "cases;people;age\n3;100;0-4\n4;200;5-9\n1;400;10+\n",
        ",age,n\n0,0-4,100\n1,5-9,200\n2,10+,400\n",
    ],
)
def test_layouts_of_sizes(saved, content):
    sizes = read_sizes(saved(content))
    assert (sizes.labels, sizes.people.tolist()) == (SIZES.labels, [100, 200, 400])


@pytest.mark.parametrize(
    "source",
    [
        MATRIX,
        {"10+": [1, 1.5, 7], "0 to 4": {"10+": 4, "0-4": 5, "5-9": 2}, "05–09": [1, 6, 3]},
        ",10+,0-4,5-9\n5-9,3,1,6\n10+,7,1,1.5\n0-4,4,5,2\n",
        "age;population;0-4;5-9;10+\n0-4;100;5;2;4\n5-9;200;1;6;3\n10+;400;1;1,5;7\n",
        "age,0_4,5_9,10+,Total\n0-4,5,2,4,11\n5-9,1,6,3,10\n10+,1,１．５,7,9.5\nTotal,7,9.5,14,30.5\n",
        "age;meets;contacts\n" + "".join(f"{a};{b};{c:.2f}\n".replace(".", ",") for a, b, c in LONG),
        "10+,5-9,0-4\n7,1.5,1\n3,6,1\n4,2,5\n",
        pd.DataFrame(MATRIX, SIZES.labels, SIZES.labels).iloc[::-1],
        pd.DataFrame(LONG[::-1], columns=["from", "to", "contacts"]),
        pd.DataFrame(LONG, columns=["age", "contact_age", "all"]).assign(home=1).iloc[:, ::-1],
        "".join(f"{a},{b},{c}\n" for a, b, c in LONG),
    ],
)
def test_contacts_are_matched_by_label(saved, source):
    contacts = read_contacts(saved(source) if isinstance(source, str) else source, SIZES)
    assert contacts.matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    "source",
    [
        ",2,1\n1,3,8\n2,9,4\n",
        "class,2,1\n2,9,4\n1,3,8\n",
        "class,meets,contacts\n2,1,4\n1,1,8\n1,2,3\n2,2,9\n",
        pd.DataFrame([[4, 9], [8, 3]], [2, 1], [1, 2]),
    ],
)
def test_labels_that_are_numbers(saved, source):
    sizes = read_sizes(saved("class,pupils\n1,20\n2,15\n", "sizes.csv"))
    contacts = read_contacts(saved(source) if isinstance(source, str) else source, sizes)
    assert contacts.matrix.tolist() == [[8, 3], [4, 9]]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("5,2,4\n1,6,3\n1,1.5,7\n", "no labels"),
        (",0-4,5-9,10-\n0-4,5,2,4\n5-9,1,6,3\n10+,1,1,7\n", r'header: "10-" is not one of the groups'),
        (",0-4,5-9,10+\n0-4,5,2,4\n5-9,1,6,3\n", r'nothing for the group "10\+"'),
        (",0-4,5-9,10+\n0-4,5,2,4\n5-9,1,,3\n10+,1,1,7\n", "row 3, column 5-9: .* missing"),
        (",a,b,c\na,5,2,4\nb,1,6,3\nc,1,1,7\n", '"a" is not one of the groups'),
        (pd.DataFrame([*LONG, LONG[0]], columns=["from", "to", "contacts"]), "row 10.*twice"),
        (pd.DataFrame(LONG, columns=["from", "to", "home"]).assign(work=1), "which column"),
        (MATRIX[:2], "3 rows of 3"),
        (7, "3 rows of 3"),
        ([*MATRIX[:2], [1, -1, 1]], "is -1"),
        ([*MATRIX[:2], [1, "x", 1]], "is 'x'"),
    ],
)
def test_doubtful_contacts_are_refused(saved, source, message):
    with pytest.raises(InputError, match=message):
        read_contacts(saved(source) if isinstance(source, str) else source, SIZES)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ({"a": 1, "A ": 2}, "twice"),
        ({"a": 0}, "above 0"),
        ({}, "no groups"),
        (dict.fromkeys(range(1001), 1), "1,000 groups"),
        (pd.DataFrame({"house": ["a", "b"], "boys": [1, 2], "girls": [3, 4]}), "which column"),
    ],
)
def test_doubtful_sizes_are_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_sizes(source)


def test_reciprocity_and_merging_keep_the_meetings():
    rng = np.random.default_rng(0)
    for _ in range(20):
        sizes = read_sizes(dict(zip("abcde", rng.integers(10, 1000, 5), strict=True)))
        raw = read_contacts(rng.gamma(1, 2, (5, 5)), sizes)
        mended = raw.reciprocal()
        merged = mended.merged({"x": ["d", "b"]})
        assert merged.sizes.labels == ("a", "x", "c", "e")
        assert merged.meetings.sum() == pytest.approx(raw.meetings.sum())
        assert [each.reciprocity.holds for each in (raw, mended, merged)] == [False, True, True]
        assert mended.transposed().reciprocity.looks_transposed
        assert not mended.reciprocity.looks_transposed
    with pytest.raises(InputError, match='"a" is given twice'):
        sizes.merged({"a": ["b", "c"]})


def test_the_published_matrices(shared):
    path = shared("data/uk-contacts/four-ages.csv")
    four = read_contacts(path, read_sizes(path))
    assert np.linalg.eigvals(four.matrix).max() == pytest.approx(13.466372)
    sixteen = read_contacts(path.with_name("sixteen-ages.csv"), read_sizes(path.with_name("population.csv")))
    assert (four.reciprocity.holds, sixteen.reciprocity.holds) == (True, False)
    assert four.transposed().reciprocity.looks_transposed
    assert sixteen.transposed().reciprocity.looks_transposed
    assert not sixteen.reciprocity.looks_transposed
    bands = dict(zip(four.sizes.labels, map(list, np.split(sixteen.sizes.labels, [4, 8, 13])), strict=True))
    assert sixteen.reciprocal().merged(bands).matrix == pytest.approx(four.matrix, abs=1e-4)


@pytest.mark.parametrize(
    ("gaps", "values", "widths"),
    [("missing", [1, 9], [1, 1]), ("zero", [0, 1, 0, 9], [1] * 4), ("carried", [1, 9], [1, 2])],
)
def test_a_long_table_gives_each_group_a_series_on_one_calendar(gaps, values, widths):
    frame = pd.DataFrame(
        {"day": [2, 4, 1, 2, 3, 4], "deck": ["Crew"] * 2 + ["guests"] * 4, "n": [1, 9, 2, 3, 4, 5]}
    )
    counts, labels = read_by_group(frame, Reading(group="deck", gaps=gaps), ["guests", "crew"])
    crew = counts.series("n[crew]", new=True)
    assert labels == ("guests", "crew")
    assert (crew.values.tolist(), crew.width.tolist(), crew.time[-1]) == (values, widths, 3)
    assert counts.numbers("n[guests]").tolist() == [2, 3, 4, 5]
    if gaps != "carried":
        assert counts.numbers("n")[[1, 3]].tolist() == [4, 14]
    with pytest.raises(InputError, match='nothing for the group "cooks"'):
        read_by_group(frame, Reading(group="deck"), ["guests", "crew", "cooks"])


def test_a_total_among_the_groups_is_not_counted_twice():
    frame = pd.DataFrame(
        {"day": [1, 1, 1, 2, 2, 2], "deck": ["Total", "a", "b"] * 2, "n": [3, 1, 2, 7, 3, 4]}
    )
    counts, labels = read_by_group(frame, Reading(group="deck"))
    assert (labels, counts.numbers("n").tolist()) == (("a", "b"), [3, 7])


def test_a_line_list_by_class_matches_its_published_totals(shared):
    path = shared("data/derbyshire-2001/children.csv")
    sizes = read_sizes(path.with_name("classes.csv"))
    counts, labels = read_by_group(path, Reading(group="class"), sizes.labels)
    by_class = np.array([counts.numbers(f"cases[{label}]") for label in labels])
    assert sizes.people.sum() == 492
    assert by_class.sum(axis=1).tolist() == pd.read_csv(path.with_name("classes.csv"))["onsets"].tolist()
    assert by_class.sum(axis=0).tolist() == read_counts(path).numbers("cases").tolist()
