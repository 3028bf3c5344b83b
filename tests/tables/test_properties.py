"""Any text file gives a table or an InputError, and what a CSV writer wrote comes back."""

import csv
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spmlm_pymc import InputError
from spmlm_pymc.tables import complete_rows, read_table

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
seeded = settings(max_examples=100, derandomize=True, database=None, deadline=None)

WORDS = [
    "a",
    "b",
    "x y",
    "1",
    "2.5",
    "3,5",
    "1,234",
    "007",
    "-",
    "NA",
    "TRUE",
    "1e999",
    "9" * 20,
    "Total",
    "é",
    "朝阳",
    "٣",
]
MARKS = [*',;\t| "\n\r\0\x1a\ufeff\u2028', "\r\n", '""', "sep=;\n", "sep=\n"]
CELLS = st.lists(st.sampled_from(WORDS + MARKS), max_size=2).map("".join) | st.sampled_from(WORDS)
GRIDS = st.builds(
    lambda rows, sep: "\n".join(map(sep.join, rows)),
    st.integers(1, 4).flatmap(lambda width: st.lists(st.lists(CELLS, min_size=width, max_size=width), max_size=6)),
    st.sampled_from(",;\t| "),
)
FILES = st.binary(max_size=40) | st.builds(
    str.encode,
    GRIDS | st.lists(st.sampled_from(WORDS + MARKS), max_size=25).map("".join),
    st.sampled_from(["utf-8", "utf-8", "utf-16", "cp1252", "gbk"]),
    st.just("ignore"),
)
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "labels": st.just(["a"]),
        "sep": st.sampled_from([*',; "\n§', "::", r"\t", ""]),
        "header": st.integers(-1, 3),
        "decimal": st.sampled_from(".,"),
        "encoding": st.sampled_from(["utf-8", "latin-1", "hex", "none"]),
    },
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("tables") / "any.csv"


@seeded
@given(FILES, st.just({}) | OPTIONS)
def test_any_file_is_read_or_refused_for_a_known_cause(path, content, options):
    path.write_bytes(content)
    try:
        table = read_table(path, **options)
    except InputError as error:
        if error.__cause__:  # The reader's last resort caught it.
            raise
        return
    for name in table:
        with suppress(InputError):
            assert complete_rows(table, [name])[0][name].notna().all()


@seeded
@given(
    st.lists(
        st.tuples(st.text('ab,;|\t "\né朝', max_size=6), st.floats(allow_nan=False), st.integers(-999, 999)), min_size=1
    ),
    st.sampled_from(",;\t|"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_NONNUMERIC, csv.QUOTE_ALL]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
)
def test_what_was_written_is_read(path, rows, sep, quoting, encoding):
    rows = [(f"n{text}n", x, k) for text, x, k in rows]
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=sep, quoting=quoting).writerows([("name", "x", "k"), *rows])
    assert list(read_table(path, decimal=".").itertuples(index=False, name=None)) == rows
