"""Which coefficients and rows a table leaves out."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.display.sheets import Section
from spmlm_pymc.reporting.tabulation.parts import in_models
from spmlm_pymc.spec import ModelSpec

# A level or a basis function's number, as in kind[T.flat]:size. A list in a call follows an equals sign or a comma.
_LEVEL = re.compile(r"(?<=[^\s=,(])\[.*?\](?=:|\)?$)")


@dataclass(frozen=True)
class Hidden:
    coefficients: Mapping[str, Mapping[str, list[str]]]  # by the user's name for them, and then by model
    terms: tuple[str, ...]  # of all the models

    @classmethod
    def of(cls, hide: str | Iterable[str], specs: Mapping[str, ModelSpec]) -> "Hidden":
        names = list(hide) if isinstance(hide, Iterable) and not isinstance(hide, str) else [hide]
        if not all(isinstance(name, str) for name in names):
            raise InputError(f'hide takes the names of terms or rows, as in hide=["C(state)"], not {hide!r}.')
        found = {name: {model: _meant(name, spec) for model, spec in specs.items()} for name in names}
        terms = (_term(coefficient) for spec in specs.values() for coefficient in spec.coefficients)
        return cls(found, tuple(dict.fromkeys(terms)))

    def of_model(self, model: str) -> set[str]:
        return {coefficient for found in self.coefficients.values() for coefficient in found[model]}

    def removed_from(self, sections: list[Section]) -> list[Section]:
        """The sections without the rows that were named by their labels. A name that hides nothing is refused."""
        labels = [row.label for section in sections for row in section.rows]
        for name, found in self.coefficients.items():
            if name not in labels and not any(found.values()):
                raise unknown("term or row to hide called", name, dict.fromkeys([*self.terms, *labels]))
        kept = [
            Section(heading, tuple(row for row in rows if row.label not in self.coefficients))
            for heading, rows in sections
        ]
        if not any(section.rows for section in kept):
            raise InputError("hide= leaves the table without a row. Hide less.")
        return [section for section in kept if section.rows]

    @property
    def notes(self) -> list[str]:
        phrases = []
        for name, found in self.coefficients.items():
            if counts := {model: len(hidden) for model, hidden in found.items() if hidden}:
                most = max(counts.values())
                size = f" ({most:,} coefficients)" * (min(counts.values()) == most > 1)
                phrases.append(f"{name}{size}{in_models(counts, found)}")
        return [f"Fitted but not shown: {'; '.join(phrases)}."] * bool(phrases)


def _meant(name: str, spec: ModelSpec) -> list[str]:
    """The coefficient or term of that name, else the terms that read that column alone, else what a * matches."""
    if named := [one for one in spec.coefficients if one == name or _factors(_term(one)) == _factors(name)]:
        return named
    readers = {_squeezed(factor.name) for factor in spec.encoder.formula.factors if factor.columns == (name,)}
    pattern = re.compile(".*".join(map(re.escape, name.split("*"))))
    return [one for one in spec.coefficients if _squeezed(_term(one)) in readers or pattern.fullmatch(one)]


def _term(coefficient: str) -> str:
    return _LEVEL.sub("", coefficient)


def _factors(term: str) -> list[str]:
    return sorted(_squeezed(term).split(":"))


def _squeezed(text: str) -> str:
    return re.sub(r"[\s`]", "", text)
