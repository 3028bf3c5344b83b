"""CSV and its relatives: their separator, header and decimal mark."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spmlm_pymc._frames import folded
from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.tables.decoding import to_utf8
from spmlm_pymc.tables.layout import SAMPLE_ROWS, column_names, find_header, footnotes, note_skipped
from spmlm_pymc.tables.marks import SENTINELS, Figures, is_bound, is_mark, matching
from spmlm_pymc.tables.remarks import remark
from spmlm_pymc.tables.spelling import MISSING_NUMBER, among, parse_numbers, readings, whole

_LONGEST_ROW = 2**24
_DASHES = frozenset("-–—")  # Some offices mean 0 by them, so the note on dropped rows names them.


@contextmanager
def _long_cells() -> Iterator[None]:
    """A polygon written as text can be longer than the csv module allows."""
    usual = csv.field_size_limit(_LONGEST_ROW)
    try:
        yield
    finally:
        csv.field_size_limit(usual)


@_long_cells()
def read_delimited(
    path: Path, labels: Collection[str], encoding: str | None, sep: str | None, decimal: str | None, header: int | None
) -> pd.DataFrame:
    """Read a text file. Columns that are all numbers become numbers, and the rest stay text as written."""
    require_memory(5 * path.stat().st_size, f"Reading {path.name}", "Save only the columns in use, or use Parquet.")
    with pa.input_stream(path) as stream:
        content = to_utf8(stream.read(), encoding, path.name)
    if declared := re.match(rb'"?sep=(.)"?[\r\n]+', content):  # Excel's hint
        sep, content = sep or declared[1].decode(), content[declared.end() :]
    lines = list(islice(io.StringIO(content[: 2**22].decode(errors="ignore"), newline=""), SAMPLE_ROWS))
    sep = sep or _separator(lines)
    names, n_lines, quotes_text = _header(lines, sep, header, path.name)
    start = len("".join(lines[:n_lines]).encode())
    if sep != " " and re.search(f'(^|{re.escape(sep)}) +"', "".join(lines[n_lines:])):
        content = content[:start] + _without_spaces_before_quotes(content[start:], sep)
    cells = _cells(content, start, len(names), sep, quotes_text, path.name)
    if sep == "\t" and re.fullmatch(r"\w+(,\w+)+\\\w+", names[0]):  # Eurostat's "unit,sex,geo\TIME_PERIOD"
        keys, parts = names[0].partition("\\")[0].split(","), pc.split_pattern(cells[0], ",")
        names[:1], cells[:1] = keys, [pc.list_element(parts, at) for at in range(len(keys))]

    texts = [pc.utf8_trim_whitespace(column) for column in cells]
    others = {folded(label) for label in labels if label not in names}
    ids = {name for name in names if name in labels or folded(name) in others}
    numeric = [i for i, name in enumerate(names) if name not in ids and _may_be_numbers(texts[i])]
    figures = {i: Figures.of(texts[i]) for i in numeric}
    decimal = decimal or _decimal_mark([one.bare for one in figures.values()], sep, path.name)
    columns, marks, flagged = {}, {}, {}
    for i, name in enumerate(names):
        if i not in figures or (numbers := _numbers(figures[i].bare, decimal)) is None:
            padded = matching(cells[i][:SAMPLE_ROWS], r"^\S").sum() == 0  # by a space after each separator
            columns[i] = (texts[i] if padded else cells[i]).to_pandas()
            continue
        columns[i], marks[name], flagged[name] = numbers, figures[i].marks, figures[i].flagged
        if numbers.dtype.kind == "f" and np.isnan(numbers).any() and among(texts[i].drop_null(), _DASHES).any():
            marks[name].append("-")
        if numbers.dtype.kind != "O" and (numbers < -2e8).any() and (coded := np.isin(numbers, SENTINELS)).any():
            marks[name] += [f"{code:.0f}" for code in np.unique(numbers[coded])]
            columns[i] = np.where(coded, np.nan, numbers)
    return remark(pd.DataFrame(columns, copy=False).set_axis(names, axis=1), marks=marks, flagged=flagged)


def _without_spaces_before_quotes(content: bytes, sep: str) -> bytes:
    """Arrow takes a quote for text unless it is the first character of its cell."""
    mark = re.escape(sep.encode())
    return re.sub(rb'(?m)(?:^|(?<=%b)) *("(?:[^"]|"")*") *(?=%b|\r|$)' % (mark, mark), rb"\1", content)


def _separator(lines: list[str]) -> str:
    """The separator that cuts the most lines into the same number of cells, or a space if none cuts any."""

    def regularity(sep: str) -> int:
        widths = Counter(len(row) for row in csv.reader(lines, delimiter=sep) if len(row) > 1)
        return max(widths.values(), default=0)

    best = max("\t;,|", key=regularity)
    return best if regularity(best) or regularity(" ") < len(lines) else " "


def _header(lines: list[str], sep: str, header: int | None, file: str) -> tuple[list[str], int, bool]:
    """The names, the number of lines up to their end, and whether each of them is in quotes."""
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    rows, ends = [], []
    for row in reader:
        rows.append(row)
        ends.append(reader.line_num)
    names, top = find_header(rows, header, file)
    body = [row for row in rows[top + 1 :] if any(map(str.strip, row))]
    if not body:
        raise InputError(f"{file} has a header but no rows.")
    body = [row for row in body if len(row) > 1] or body  # the others are notes
    if all(len(row) == len(names) + 1 for row in body):
        # Either each row ends in a separator, or it starts with a name, as R's write.table has it.
        names = ["", *names] if any(row[-1].strip() for row in body) else [*names, ""]
    elif not names[-1].strip() and all(len(row) == len(names) - 1 for row in body):
        names = names[:-1]
    return column_names(names), ends[top], lines[ends[top] - 1].count('"') >= 2 * len(rows[top])


def _cells(content: bytes, start: int, width: int, sep: str, quotes_text: bool, file: str) -> list[pa.Array]:
    """Each column's cells as text, from the byte `start` on. Empty rows are left out."""
    aside: list[pyarrow.csv.InvalidRow] = []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        aside.append(row)
        return "skip"

    keys = [str(position) for position in range(width)]
    table = pyarrow.csv.read_csv(
        pa.py_buffer(content)[start:],
        pyarrow.csv.ReadOptions(column_names=keys, use_threads=False, block_size=_LONGEST_ROW),
        pyarrow.csv.ParseOptions(delimiter=sep, newlines_in_values=True, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(keys, pa.large_string()),
            # R quotes all text, and so can tell a missing NA from one that is a name.
            null_values=["", "NA"] if quotes_text else [""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    if aside or any(pc.any(pc.match_substring(column, sep)).as_py() for column in table.columns[-1:]):
        _check_quotes(content, sep, file)
    table, aside = _above_footnotes(table, aside, sep, file)
    aside = [row for row in aside if row.text.strip(f' \t"{sep}')]
    if ragged := [row.text for row in aside if row.actual_columns > 1]:
        line = content.count(b"\n", 0, content.find(b"\n" + ragged[0].encode()) + 1) + 1
        raise InputError(
            f"{len(ragged):,} rows of {file} do not have the header's {width} cells. The first is line {line}: "
            f"{ragged[0][:80]!r}. Put quotes around text that holds {sep!r}, or use read_table(..., sep=, header=)."
        )
    if aside:
        note_skipped([row.text for row in aside], file)
    empty = np.ones(len(table), dtype=bool)
    for column in table.columns:
        if empty.any():
            empty &= among(pc.utf8_trim_whitespace(column), frozenset({""}))
    return (table.filter(~empty) if empty.any() else table).columns


def _above_footnotes(
    table: pa.Table, aside: list[pyarrow.csv.InvalidRow], sep: str, file: str
) -> tuple[pa.Table, list[pyarrow.csv.InvalidRow]]:
    """The rows of the header's width and those set aside for having another, as far as the notes under the table."""
    numbers = range(len(table) + len(aside), 0, -1)[: 5 * SAMPLE_ROWS]  # from the last row upwards
    odd, regular = {row.number: row.text for row in aside}, iter(table[-len(numbers) :].to_pylist()[::-1])
    rows = {
        number: next(csv.reader([odd[number]], delimiter=sep), [])
        if number in odd
        else [cell or "" for cell in next(regular).values()]
        for number in numbers
    }
    used = [number for number in reversed(numbers) if any(map(str.strip, rows[number]))]
    if not (count := footnotes([rows[number] for number in used], file)):
        return table, aside
    aside = [row for row in aside if row.number < used[-count]]
    return table[: used[-count] - 1 - len(aside)], aside


def _check_quotes(content: bytes, sep: str, file: str) -> None:
    """Refuse a quote that is left open, since the rows after it would vanish into one cell."""
    reader = csv.reader(io.TextIOWrapper(io.BytesIO(content), "utf-8", newline=""), delimiter=sep, strict=True)
    done = 0
    try:
        for _ in reader:
            done = reader.line_num
    except csv.Error:
        raise InputError(f"Line {done + 1} of {file} has a quote that does not end with its cell. Mend it.") from None


def _may_be_numbers(texts: pa.Array) -> bool:
    """A quick look at the first rows. Codes with leading zeros stay text, in case they are ids."""
    first = texts[:SAMPLE_ROWS]
    numbers = next(iter(readings(first).values()))
    others = first.filter(np.isnan(numbers)).drop_null().unique().to_pylist()
    return all(map(is_mark, others)) and not pc.any(pc.match_substring_regex(texts, r"^0\d+$")).as_py()


def _decimal_mark(columns: list[pa.Array], sep: str, file: str) -> str:
    """The mark that the file's numbers prove. 1.234 and 1,234 prove nothing, but 1.5 and 1,234,567 do."""
    proven, unclear = set[str](), []
    for texts in columns:
        marked = texts[: 50 * SAMPLE_ROWS]
        marked = marked.filter(matching(marked, r"\d[.,]|[.,]\d") & ~matching(marked, r"[^-+−\d.,eE '’\pZ]"))
        if len(marked) and len(options := readings(marked)) == 1:
            proven.update(options)
        else:
            unclear += marked[:3].to_pylist()
    marks = {mark for text in unclear for mark in ".," if mark in text}
    if sep == ",":
        # A quoted "1,2" may well be a list, and must not turn 1.234 into a thousand.
        candidates = {"."} if proven != {","} else {","} | (marks & {"."})
    else:
        candidates = proven or ({".", ","} if sep == ";" or "," in marks else {"."})
    if unclear and len(candidates) > 1:
        raise InputError(
            f"{file} does not show whether the mark in {examples(unclear, 3)} is for decimals or thousands. "
            'Use read_table(..., decimal=".") or decimal=",".'
        )
    return "," if candidates == {","} else "."


def _numbers(texts: pa.Array, decimal: str) -> Array | None:
    """A column as numbers, unless that would lose any of its cells. A bound such as "<10" stays among them as text."""
    absent = among(texts, MISSING_NUMBER)
    if absent.any():
        texts = pc.if_else(absent, None, texts)
    for plain in [pa.int64(), pa.float64()] if decimal == "." else [pa.int64()]:
        with suppress(pa.ArrowInvalid):
            texts[:SAMPLE_ROWS].cast(plain)  # A failure costs less here than in the whole column.
            return np.array(texts.cast(plain))
    numbers = parse_numbers(texts, decimal)
    if not (lost := np.isnan(numbers) & ~absent).any():
        return whole(numbers)
    # Only the whole file shows what the mark in 1.234 means.
    if is_bound(texts.filter(lost)).all() and matching(texts.filter(~lost), "[.,]").any():
        return np.where(lost, np.asarray(texts), numbers.astype(object))
    return None
