"""From a text file's bytes to UTF-8."""

import codecs
import re
import unicodedata
from statistics import fmean

from spmlm_pymc._messages import InputError, examples, warn

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_LATIN_PAGES = ["cp1252", "cp1250", "cp1254", "cp1257"]
_OTHER_PAGES = [
    "cp1251",
    "cp1253",
    "cp1255",
    "cp1256",
    "cp874",
    "gb18030",
    "big5",
    "cp932",
    "cp949",
    "euc-jp",
    "koi8-r",
]
# Each East Asian standard lists its everyday characters first. This is the first byte of the last of them.
_EVERYDAY = {"gb18030": ("gb2312", 0xD7), "cp949": ("euc_kr", 0xC8), "big5hkscs": ("big5", 0xC6)}
_EVERYDAY |= dict.fromkeys(("cp932", "euc_jis_2004"), ("euc_jp", 0xCF))
# What Polish, Turkish and Baltic letters become in the Western page.
_NOT_WESTERN = re.compile(r"[ðþýÐÞÝŸ¹¾¼]|[³£¿¯¥][a-zà-ÿ]|[a-z]¿")
_SAMPLE_BYTES = 2**20
_MOST_WORDS = 2000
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
    # Two Chinese characters or fewer may be valid UTF-8 by chance.
    valid = [word for word in words if _first_bad_byte(word) is None and (len(word) > 4 or min(word) < 128)]
    if 2 * len(valid) >= len(words):
        line = raw.count(b"\n", 0, first_bad) + 1
        raise InputError(f"{file} mixes UTF-8 with another encoding, first in line {line}. {_REMEDY}")
    text = b" ".join(words[:_MOST_WORDS])
    encoding = _likeliest(text)
    warn(
        f"{file} is not UTF-8, and was read as {encoding} ({examples(text.decode(encoding, 'replace').split(), 3)}). "
        "If those words look wrong, use read_table(..., encoding=)."
    )
    return encoding


def _likeliest(text: bytes) -> str:
    """The code page by chardet's statistics of prose, which a few names of places need some help with."""
    import chardet

    runs = list(map(len, re.findall(rb"[\x80-\xff]+", text)))
    is_latin = sum(runs) < 0.4 * len(text) and sum(runs) < 2 * len(runs)
    pages = _LATIN_PAGES if is_latin else _OTHER_PAGES + _LATIN_PAGES
    scores = {}
    for guess in chardet.detect_all(text, ignore_threshold=True, include_encodings=pages, compat_names=False):
        if (page := guess["encoding"]) is None or "\ufffd" in (decoded := text.decode(page, "replace")):
            continue
        if not is_latin:
            weight = fmean(_is_everyday(character, page) for character in decoded if not character.isascii()) ** 4
        else:  # A few accents fit many pages, and the Western one is by far the commonest.
            weight = 4 if page == "cp1252" and not _NOT_WESTERN.search(decoded) else 1
        scores[page] = weight * (guess["confidence"] + 1e-3)
    return max(scores, key=scores.__getitem__, default="cp1252")


def _is_everyday(character: str, page: str) -> bool:
    if page not in _EVERYDAY:
        return unicodedata.category(character)[0] in "LM"
    standard, last = _EVERYDAY[page]
    code = character.encode(standard, "ignore")
    return len(code) == 2 and 0xA1 <= code[0] <= last
