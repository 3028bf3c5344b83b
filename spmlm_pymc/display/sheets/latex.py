"""LaTeX that needs no package, and uses the rules of booktabs where that is loaded."""

import unicodedata
from collections.abc import Iterator

from spmlm_pymc._messages import examples, warn
from spmlm_pymc.display.sheets.sheet import Cell, Row, Sheet

_LINES, _SMALLER_LINES = 42, 48  # of a table, that fit on a page
_NARROWEST, _WIDEST = 60, 70  # characters across a table, below which it is padded, and above which its type is smaller
_NOTE_LINE = 70  # characters of the note that take the room of one of those
_EM = 0.5  # the width of a character
_GREEK = {
    letter: name if letter.islower() else name.capitalize()
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΥΦΨΩ"
    for name in [unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda")]
}
_MATHS = _GREEK | {"≤": "leq", "≥": "geq", "≠": "neq", "≈": "approx", "×": "times", "±": "pm", "∞": "infty"}
_ESCAPES = str.maketrans(
    {
        **{sign: rf"\{sign}" for sign in "&%$#_{}"},
        # Braces keep these from starting an optional argument, or from joining a neighbour in a ligature.
        **{sign: f"{{{sign}}}" for sign in "[]*-"},
        **{sign: rf"$\{name}$" for sign, name in _MATHS.items()},
        **{chr(0x2080 + digit): rf"\textsubscript{{{digit}}}" for digit in range(10)},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "`": r"\textasciigrave{}",
        "'": "{'}",
        '"': r"\texttt{\char34}",
        "−": "$-$",
        "†": r"\textsuperscript{\dag}",
    }
)
# pdfLaTeX knows Latin letters up to U+017F and the usual punctuation. These few need more than its default fonts.
_PUNCTUATION, _RARE = "–—‘’“”…€‰•", "«»ÐðÞþĄąĐđĘęĦħĮįĸĿŀŉŊŋŦŧŲųſ"
_HEAD = r"""% For \input. It needs no package, and looks best with \usepackage{booktabs}.
\begingroup
\providecommand{\toprule}{\hline}\providecommand{\midrule}{\hline}\providecommand{\bottomrule}{\hline}
\def\stacked#1#2{\begin{tabular}[t]{@{}c@{}}#1\\{}#2\end{tabular}}
"""


def as_latex(sheet: Sheet) -> str:
    """One float, or several if a page cannot hold all the rows or columns. The note follows the last."""
    pages = [(panel, lines) for panel in sheet.panels() for lines in _pages(panel)]
    floats = [_float(*page, first=i == 0, last=i == len(pages) - 1) for i, page in enumerate(pages)]
    text = _HEAD + "".join(floats) + "\\endgroup\n"
    if foreign := sorted({c for c in text if c in _RARE or (c > "\u017f" and c not in _PUNCTUATION)}):
        warn(
            f"The table has letters that pdfLaTeX cannot set by default ({examples(foreign)}). "
            "Compile it with LuaLaTeX or XeLaTeX, and a font that has them."
        )
    return text


def escaped(text: str) -> str:
    return unicodedata.normalize("NFC", text).translate(_ESCAPES)


def _float(sheet: Sheet, lines: list[str], first: bool, last: bool) -> str:
    label, *widths = sheet.widths(sheet.stacked)
    heads = [_spanning(_text(*one, anchor="b"), sheet.stacked) for one in zip(sheet.columns, widths, strict=True)]
    corner = rf"\hspace*{{{(_NARROWEST - sum(widths)) * _EM:g}em}}" * (label + sum(widths) < _NARROWEST)
    caption = rf"\caption{{{escaped(sheet.title)}}}\smallskip" if first else r"\textit{Continued}\par\smallskip"
    note = rf"\par\smallskip\footnotesize\raggedright\textit{{Note.}} {escaped(sheet.note)}"
    parts = [
        r"\begin{table}[htbp]",
        r"\centering",
        *[caption] * (bool(sheet.title) or not first),
        r"\footnotesize\setlength{\tabcolsep}{3pt}" if _is_wide(sheet) else r"\small",
        r"\sbox0{\begin{tabular}{@{}l" + ("c" if sheet.stacked else r"r@{~}l") * len(widths) + "@{}}",
        r"\toprule",
        _line(corner, heads),
        r"\midrule",
        *lines,
        r"\bottomrule",
        r"\end{tabular}}",
        r"\makebox[\linewidth]{\begin{minipage}{\wd0}\usebox0",
        *[note] * last,
        r"\end{minipage}}",
        r"\end{table}",
    ]
    return "\n".join(parts) + "\n"


def _is_wide(sheet: Sheet) -> bool:
    return sum(sheet.widths(sheet.stacked)) > _WIDEST


def _pages(sheet: Sheet) -> Iterator[list[str]]:
    """The lines of each page. A section that goes on repeats its heading."""
    widths, stacked, final = sheet.widths(sheet.stacked), sheet.stacked, [*sheet.rows][-1]
    room, page, used = _SMALLER_LINES if _is_wide(sheet) else _LINES, list[str](), 0
    for heading, rows in sheet.sections:
        for row in rows:
            texts = zip([row.label, *(cell.value for cell in row.cells)], widths, strict=True)
            wrapped = max(len(text) // (width + 1) for text, width in texts)
            height = 1 + max(wrapped, stacked and any(cell.spread for cell in row.cells))
            if page and used + height + (row is final) * len(sheet.note) // _NOTE_LINE > room:
                yield page
                page, used = [], 0
            if heading and (not page or row is rows[0]):
                page += [r"\noalign{\smallskip}"] * bool(page) + [rf"\textit{{{escaped(heading)}}} \\"]
                used += 1
            page.append(_row(row, widths, stacked))
            used += height
    yield page


def _row(row: Row, widths: list[int], stacked: bool) -> str:
    def entry(cell: Cell, width: int) -> str:
        if not cell.spread:
            return _spanning(_text(cell.value, width) if cell.is_text else _number(cell.value), stacked)
        value, spread = _number(cell.value), _number(cell.spread)
        return rf"\stacked{{{value}}}{{{spread}}}" if stacked else f"{value} & {spread}"

    label = r"\quad " + _text(row.label, widths[0], align=r"\raggedright")
    return _line(label, list(map(entry, row.cells, widths[1:])))


def _line(label: str, cells: list[str]) -> str:
    return " & ".join([label, *cells]) + r" \\"


def _spanning(content: str, stacked: bool) -> str:
    """Centred over a model's estimate and its interval, where those are two columns."""
    return content if stacked else rf"\multicolumn{{2}}{{c}}{{{content}}}"


def _number(text: str) -> str:
    return text.replace("-", "$-$").replace("†", escaped("†"))


def _text(text: str, width: int, anchor: str = "t", align: str = r"\centering") -> str:
    """Wrapped if it is wider than its column. A long name may break after an underscore or a colon."""
    if len(text) <= width:
        return escaped(text)
    breakable = "".join(escaped(c) + r"\allowbreak{}" * (c in "_:") for c in unicodedata.normalize("NFC", text))
    return rf"\parbox[{anchor}]{{{width * _EM:g}em}}{{{align}\strut {breakable}\strut}}"
