"""The names of months and weekdays, whole or shortened."""

import unicodedata
from functools import cache

_MONTHS = (  # in English, German, French, Spanish, Italian, Portuguese and Dutch
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def month_called(word: str) -> int | None:
    """The month's number, from 1."""
    return _number(word, _MONTHS)


def weekday_called(word: str) -> int | None:
    """The weekday's number, from 1 for Monday."""
    return _number(word, _WEEKDAYS)


@cache
def _number(word: str, names: tuple[str, ...]) -> int | None:
    word = unicodedata.normalize("NFKD", word.lower()).encode("ascii", "ignore").decode().rstrip(".")
    found = [i for i, some in enumerate(names, 1) if any(name.startswith(word) for name in some.split())]
    return found[0] if len(word) > 2 and len(found) == 1 else None
