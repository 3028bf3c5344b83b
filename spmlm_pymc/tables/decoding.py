"""From a text file's bytes to UTF-8."""

import codecs
import re

import charset_normalizer

from spmlm_pymc._messages import InputError, examples, warn

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_PAGES = ["cp1251", "cp1253", "cp1255", "cp1256", "cp874", "gb18030", "big5", "cp932", "cp949", "koi8_r"]
_SAMPLE_BYTES = 2**20
_REMEDY = "Save it as UTF-8, or use read_table(..., encoding=)."


def to_utf8(raw: bytes, encoding: str | None, file: str) -> bytes:
    """The text in UTF-8 without a byte-order mark. An encoding that had to be guessed is reported."""
    encoding = encoding or next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) / 4:
        encoding = "utf-16-be" if raw[:200:2].count(0) > raw[1:200:2].count(0) else "utf-16-le"
    if encoding is None:
        first_bad = _first_bad_byte(raw)
        if first_bad is None:
            return raw.removeprefix(codecs.BOM_UTF8).rstrip(b"\x1a")  # DOS ends a file with that byte.
        encoding = _guess_code_page(raw, first_bad, file)
    try:
        return raw.decode(encoding).removeprefix("\ufeff").encode()
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{file} is not {encoding} text ({error}). {_REMEDY}") from None


def _first_bad_byte(raw: bytes) -> int | None:
    try:
        if not raw.isascii():
            raw.decode()
    except UnicodeDecodeError as error:
        return error.start
    return None


def _guess_code_page(raw: bytes, first_bad: int, file: str) -> str:
    sample = raw[max(first_bad - _SAMPLE_BYTES, 0) : first_bad + _SAMPLE_BYTES]
    if b"\0" in sample:
        raise InputError(f"{file} is not a text file. Give it the suffix of its format, such as .xlsx or .parquet.")
    # Rows of plain digits would drown the few words that tell code pages apart.
    words = [word for word in dict.fromkeys(re.split(rb'[\s,;"]+', sample)) if not word.isascii()]
    if 2 * sum(_first_bad_byte(word) is None for word in words) >= len(words):
        line = raw.count(b"\n", 0, first_bad) + 1
        raise InputError(f"{file} mixes UTF-8 with another encoding, first in line {line}. {_REMEDY}")
    text = b" ".join(words)
    is_latin = sum(byte > 127 for byte in text) < 0.4 * len(text)
    guesses = charset_normalizer.from_bytes(text, cp_isolation=_LATIN_PAGES if is_latin else _OTHER_PAGES)
    best = guesses.best()
    # A few accents fit many pages, and the Western one is by far the commonest.
    western = is_latin and best and any("cp1252" in g.could_be_from_charset and g.chaos <= best.chaos for g in guesses)
    encoding = "cp1252" if best is None or western else best.encoding
    warn(
        f"{file} is not UTF-8, and was read as {encoding} ({examples(text.decode(encoding, 'replace').split(), 3)}). "
        "If those words look wrong, use read_table(..., encoding=)."
    )
    return encoding
