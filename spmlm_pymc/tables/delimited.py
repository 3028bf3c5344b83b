"""CSV and its relatives: their encoding, separator and decimal mark."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Collection
from contextlib import suppress
from itertools import islice
from pathlib import Path

import charset_normalizer
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.tables.layout import SAMPLE_ROWS, column_names, find_header
from spmlm_pymc.tables.spelling import MISSING_NUMBER, among, parse_numbers, readings, whole

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_delimited(
    path: Path, labels: Collection[str], encoding: str | None, sep: str | None, decimal: str | None, header: int | None
) -> pd.DataFrame:
    """Read a text file. Columns that are all numbers become numbers, and the rest stay text as written."""
    require_memory(5 * path.stat().st_size, f"Reading {path.name}", "Save only the columns in use, or use Parquet.")
    with pa.input_stream(path) as stream:
        content = _to_utf8(stream.read(), encoding, path.name)
    if declared := re.match(rb'"?sep=(.)"?[\r\n]+', content):  # Excel's hint
        sep, content = sep or declared[1].decode(), content[declared.end() :]
    lines = list(islice(io.StringIO(content[: 2**22].decode(errors="ignore"), newline=""), SAMPLE_ROWS))
    sep = sep or max("\t;,|", key=lambda candidate: _regularity(lines, candidate))
    names, cells = _split(content, lines, sep, header, path.name)

    texts = [pc.utf8_trim_whitespace(column) for column in cells]
    numeric = [i for i, name in enumerate(names) if name not in labels and _may_be_numbers(texts[i])]
    decimal = decimal or _decimal_mark([texts[i] for i in numeric], sep, path.name)
    numbers = {i: _numbers(texts[i], decimal) for i in numeric}
    columns = {i: cells[i].to_pandas() if numbers.get(i) is None else numbers[i] for i in range(len(names))}
    return pd.DataFrame(columns, copy=False).set_axis(names, axis=1)


def _to_utf8(raw: bytes, encoding: str | None, file: str) -> bytes:
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and b"\0" not in raw[:1000]:
        with suppress(UnicodeDecodeError):
            raw.isascii() or raw.decode()
            return raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")
    encoding = encoding or _guess_encoding(raw, file)
    try:
        return raw.decode(encoding).removeprefix("\ufeff").encode()
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{file} is not {encoding} text ({error}). Use read_table(..., encoding=).") from None


def _guess_encoding(raw: bytes, file: str) -> str:
    # Rows of plain digits would drown the few words that tell code pages apart.
    words = b" ".join(dict.fromkeys(re.findall(rb'[^,;\t\r\n"]+', raw)[: 2**20]))
    telling = b" ".join(word for word in words.split() if not word.isascii())
    guesses = charset_normalizer.from_bytes(raw if b"\0" in raw[:1000] or not telling else telling)
    best = guesses.best()
    if best is not None and b"\0" in raw[:1000]:
        return best.encoding
    if b"\0" in raw[:1000]:
        raise InputError(f"{file} is not a text file. Give it the suffix of its format, such as .xlsx or .parquet.")
    # Western words are mostly ASCII letters. Their few accents fit many code pages, of which one is by far the commonest.
    western = sum(byte > 127 for byte in telling) < 0.4 * len(telling)
    encoding = "cp1252" if best is None or (western and not best.language.startswith(_CENTRAL)) else best.encoding
    warn(
        f"{file} is not UTF-8, and was read as {encoding} ({examples(telling.decode(encoding, 'replace').split(), 3)}). "
        "If those words look wrong, use read_table(..., encoding=)."
    )
    return encoding


_CENTRAL = ("Polish", "Czech")


def _regularity(lines: list[str], sep: str) -> float:
    """The share of lines that a separator cuts into the commonest number of cells, if that is more than one."""
    widths = Counter(len(row) for row in csv.reader(lines, delimiter=sep) if len(row) > 1)
    return max(widths.values(), default=0.5 * (sep == ",")) / max(len(lines), 1)


def _split(
    content: bytes, lines: list[str], sep: str, header: int | None, file: str
) -> tuple[list[str], list[pa.Array]]:
    """The names, and each column's cells as text. Empty rows are left out."""
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    rows, ends = [], []
    for row in reader:
        rows.append(row)
        ends.append(reader.line_num)
    top = find_header(rows, header, file)
    names, body = rows[top], [row for row in rows[top + 1 :] if any(map(str.strip, row))]
    if not body:
        raise InputError(f"{file} has a header but no rows.")
    if all(len(row) == len(names) + 1 for row in body):
        # Either each row ends in a separator, or it starts with a name, as R's write.table has it.
        names = ["", *names] if any(row[-1].strip() for row in body) else [*names, ""]
    elif not names[-1].strip() and all(len(row) == len(names) - 1 for row in body):
        names = names[:-1]

    notes, ragged = [], []

    def set_aside(row: pyarrow.csv.InvalidRow) -> str:
        if row.text.strip(f' \t"{sep}'):
            (notes if row.actual_columns == 1 else ragged).append(row.text)
        return "skip"

    # R quotes all text, header included, and so can tell a missing NA from one that is a name.
    quotes_text = lines[ends[top] - 1].count('"') >= 2 * len(rows[top])
    keys = [str(position) for position in range(len(names))]
    table = pyarrow.csv.read_csv(
        pa.py_buffer(content)[len("".join(lines[: ends[top]]).encode()) :],
        pyarrow.csv.ReadOptions(column_names=keys, use_threads=False),
        pyarrow.csv.ParseOptions(delimiter=sep, newlines_in_values=True, invalid_row_handler=set_aside),
        pyarrow.csv.ConvertOptions(
            column_types=dict.fromkeys(keys, pa.large_string()),
            null_values=["", "NA"] if quotes_text else [""],
            strings_can_be_null=True,
            quoted_strings_can_be_null=False,
        ),
    )
    if ragged:
        line = content.count(b"\n", 0, content.find(b"\n" + ragged[0].encode()) + 1) + 1
        raise InputError(
            f"{len(ragged):,} rows of {file} do not have the header's {len(names)} cells. The first is line {line}: "
            f"{ragged[0][:80]!r}. Put quotes around text that holds {sep!r}, or use read_table(..., sep=, header=)."
        )
    if notes:
        warn(f"Skipped {len(notes):,} lines of {file} that are not rows of the table ({examples(notes, 2)}).")
    empty = np.ones(len(table), dtype=bool)
    for column in table.columns:
        if empty.any():
            empty &= among(pc.utf8_trim_whitespace(column), frozenset({""}))
    return column_names(names), (table.filter(~empty) if empty.any() else table).columns


def _may_be_numbers(texts: pa.Array) -> bool:
    """A quick look at the first rows. Codes with leading zeros stay text, in case they are ids."""
    first = texts[:SAMPLE_ROWS]
    numbers = next(iter(readings(first).values()))
    is_code = pc.any(pc.match_substring_regex(texts, r"^0\d+$")).as_py()
    return not is_code and bool(np.all(~np.isnan(numbers) | among(first, MISSING_NUMBER)))


def _decimal_mark(columns: list[pa.Array], sep: str, file: str) -> str:
    """The mark that the file's numbers prove. 1.234 and 1,234 prove nothing, but 1.5 and 1,234,567 do."""
    proven, unclear = Counter[str](), []
    for texts in columns:
        marked = texts[: 50 * SAMPLE_ROWS]
        marked = marked.filter(pc.match_substring_regex(marked, r"\d[.,]|[.,]\d"))
        if len(marked) and len(options := readings(marked)) == 1:
            proven.update(options.keys())
        else:
            unclear += marked[:3].to_pylist()
    if proven:
        return proven.most_common(1)[0][0]
    if unclear and sep != "," and (sep == ";" or any("," in text for text in unclear)):
        raise InputError(
            f"Nothing in {file} shows whether the mark in {examples(unclear, 3)} is for decimals or thousands. "
            'Use read_table(..., decimal=".") or decimal=",".'
        )
    return "."


def _numbers(texts: pa.Array, decimal: str) -> Array | None:
    """A column as numbers, unless that would lose any of its cells."""
    absent = among(texts, MISSING_NUMBER)
    if absent.any():
        texts = pc.if_else(absent, None, texts)
    for plain in [pa.int64(), pa.float64()] if decimal == "." else [pa.int64()]:
        with suppress(pa.ArrowInvalid):
            texts[:SAMPLE_ROWS].cast(plain)  # A failure costs less here than in the whole column.
            return np.array(texts.cast(plain))
    numbers = parse_numbers(texts, decimal)
    return whole(numbers) if np.array_equal(np.isnan(numbers), absent) else None
