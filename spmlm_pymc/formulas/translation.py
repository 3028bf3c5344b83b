"""An expression's tokens as Python source that binds as R does."""

from collections.abc import Iterator

from spmlm_pymc.formulas.idioms import unknown_function
from spmlm_pymc.formulas.tokens import Token, Tokens, operations, with_next
from spmlm_pymc.formulas.transforms import CONTRASTS, TRANSFORMS

# Python's own ^, & and | bind in another order than R's.
_SYMBOLS = {"^": "**", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
_WORDS = {"TRUE": "True", "FALSE": "False", "np.pi": "3.141592653589793"} | {
    word: word for word in ("True", "False", "None", "and", "or", "not")
}
# These bind more tightly than * and / in R, and not in Python.
_PERCENT = {"%%": "%", "%/%": "//", "%in%": "in"}
_LOOSER = (*"*/%+-<>=,[]&|!~", "//", "<=", ">=", "==", "!=", "&&", "||", "and", "or", "not")
_LONGEST_RANGE = 1000


def translate(tokens: Tokens, names: list[str], contrasts_allowed: bool = False) -> Iterator[str]:
    """Python source, where _0, _1, ... stand for `names`. So any name will do, be it `class` or `price.m2`."""
    runs = operations(tokens, *_LOOSER)
    for position, (symbol, run) in enumerate(runs):
        following = runs[position + 1][0] if position + 1 < len(runs) else ""
        yield _SYMBOLS.get(symbol, symbol)
        keyword = run[0].text.replace(".", "_") if following == "=" and len(run) == 1 else ""
        if keyword.isidentifier() and not keyword.startswith("_"):
            yield keyword
        elif symbol == "=" and [token.text for token in run] in (["T"], ["F"]):
            yield str(run[0].text == "T")
        else:
            operands = operations(run, *_PERCENT)
            yield "(" * (len(operands) > 1)
            for percent, operand in operands:
                yield _PERCENT.get(percent, "")
                yield from _range(operand) or _operand(operand, names, contrasts_allowed and position > 0)
            yield ")" * (len(operands) > 1)


def _operand(tokens: Tokens, names: list[str], contrasts_allowed: bool) -> Iterator[str]:
    previous = Token("start", "")
    for token, following in with_next(tokens):
        if token.kind == "brackets":
            yield from ("(", *translate(token.inside, names, previous.text == "C"), ")")
        elif token.column is None:
            yield _SYMBOLS.get(token.text, token.text)
        elif token.text in _WORDS:
            yield _WORDS[token.text]
        else:
            if following.kind == "brackets" and token.column not in TRANSFORMS:
                raise unknown_function(token.column, following)
            names.append(token.column)
            bare_contrast = contrasts_allowed and token.text in CONTRASTS and following.kind != "brackets"
            yield f"_{len(names) - 1}{'()' if bare_contrast else ''}"
        previous = token


def _range(tokens: Tokens) -> list[str]:
    """R's 1:5 or -2:2 as a list, or nothing if the tokens are anything else."""
    try:
        start, stop = map(int, "".join(token.text for token in tokens).split(":"))
    except ValueError:
        return []
    step = 1 if start <= stop else -1
    return [str(list(range(start, stop + step, step)))] if abs(stop - start) < _LONGEST_RANGE else []
