"""A formula's left side: an outcome, and for a binomial one its number of trials."""

from spmlm_pymc._messages import InputError
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.idioms import ADDITIONS
from spmlm_pymc.formulas.tokens import Token, Tokens, arguments, bracketed, spell, split


def parse_response(tokens: Tokens) -> tuple[Factor, Factor | None]:
    """The outcome and its trials, from `y`, `y | trials(n)` or `cbind(yes, no)`."""
    if (parts := arguments(tokens, "cbind")) is not None:
        return _successes_and_failures(parts, spell(tokens))
    outcome, *additions = split(tokens, "|")
    for addition in (part for run in additions for part in split(run, "+")):
        if len(addition) == 2 and (remedy := ADDITIONS.get(addition[0].text.removeprefix("resp_"))):
            raise InputError(f"A formula does not take {spell(addition)!r}. {remedy}")
    if len(additions) != 1 or (parts := arguments(additions[0], "trials", "resp_trials")) is None:
        return Factor.parse(tokens), None
    if len(parts) != 1:
        raise InputError(f"{spell(tokens)!r} needs one number of trials, as in y | trials(n).")
    return Factor.parse(outcome), Factor.parse(parts[0], constant=True)


def _successes_and_failures(parts: list[Tokens], text: str) -> tuple[Factor, Factor]:
    if len(parts) != 2 or not all(parts):
        raise InputError(f"{text!r} needs the successes and then the failures, as in cbind(y, n - y).")
    yes, no = (split(part, "=")[-1] for part in parts)
    successes = Factor.parse(yes)
    # In cbind(y, n - y) the trials are n, which is known even in rows that have no y.
    if [token.text for token in no[-2:]] == ["-", spell(yes)] and len(no) > 2:
        return successes, Factor.parse(no[:-2], constant=True)
    return successes, Factor.parse((bracketed(yes), Token("symbol", "+", spaced=True), bracketed(no, spaced=True)))
