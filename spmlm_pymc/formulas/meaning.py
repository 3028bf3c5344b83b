"""What a formula meant when it was fitted, as plain data for a saved fit.

The record holds the factors' expressions, the terms, and the name and coding of each column. Reading it parses no
formula and chooses no coding, so a later correction to either leaves a saved fit with its columns. Transforms such as
`center` learn again from the saved rows. Keys may be added to the record, and those that it has must keep their
meaning.
"""

from collections.abc import Iterable, Mapping
from typing import Any

from spmlm_pymc.formulas.coding import Coding, Plan
from spmlm_pymc.formulas.covariates import Covariates
from spmlm_pymc.formulas.design import Design
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.formula import Formula
from spmlm_pymc.formulas.lags import Lags
from spmlm_pymc.formulas.smooths import Smooth
from spmlm_pymc.formulas.terms import Bar, Term


def meaning_of(fitted: Design | Covariates) -> dict[str, Any]:
    """The record, which JSON can hold. A factor stands in it as its position in the list "factors".

    Examples
    --------
    >>> import pandas as pd
    >>> rows = pd.DataFrame({"y": [1.0, 2, 4], "x": [0.0, 1, 2], "flag": [True, False, True]})
    >>> record = meaning_of(Design.fit(Formula.parse("y ~ flag:x"), rows)[0])
    >>> Design.fit(from_meaning(record), rows)[0].coefficients
    ('Intercept', 'flag[False]:x', 'flag[True]:x')
    """
    factors: dict[Factor, int] = {}

    def number(factor: Factor) -> int:
        return factors.setdefault(factor, len(factors))

    def products(terms: Iterable[Term]) -> list[list[int]]:
        return [list(map(number, term)) for term in terms]

    def coding(columns: Coding) -> dict[str, Any]:
        pieces = [[[number(factor), full] for factor, full in piece] for piece in columns.pieces]
        return {"names": list(columns.names), "pieces": pieces}

    plan = fitted.plan
    assert plan is not None, "Only what was fitted has a meaning."
    record: dict[str, Any]
    if isinstance(fitted, Covariates):
        record = {"text": fitted.text, "terms": products(fitted.terms)}
    else:
        formula = fitted.formula
        record = {
            "text": formula.text,
            "response": number(formula.response),
            "trials": None if formula.trials is None else number(formula.trials),
            "offsets": list(map(number, formula.offsets)),
            "terms": products(formula.fixed),
            "lagged": products(formula.lagged),
            "bars": [[bar.group, products(bar.terms), bar.correlated] for bar in formula.bars],
            "smooths": [
                [name, one.kind, list(map(number, one.arguments)), one.by and number(one.by), one.k, one.cycle]
                for name, one in formula.smooths.items()
            ],
            "groups": [
                [name, list(ids), list(formula.within.get(name, ()))] for name, ids in formula.group_columns.items()
            ],
        }
    record["fixed"], record["n_lagged"] = coding(plan.fixed), plan.n_lagged
    record["random"] = [[name, coding(plan.random[name]), list(map(list, plan.blocks[name]))] for name in plan.random]
    record["levels"] = [[number(factor), list(names)] for factor, names in plan.levels.items()]
    return record | {"factors": [[factor.name, factor.source, list(factor.names)] for factor in factors]}


def from_meaning(record: Mapping[str, Any]) -> Any:
    """The Formula or the Covariates that give the recorded columns again. Their expressions are checked anew."""
    factors = [Factor.of(name, source, tuple(names)) for name, source, names in record["factors"]]

    def products(terms: Iterable[Iterable[int]]) -> tuple[Term, ...]:
        return tuple(tuple(factors[number] for number in term) for term in terms)

    def coding(columns: Mapping[str, Any]) -> Coding:
        pieces = tuple(tuple((factors[number], full) for number, full in piece) for piece in columns["pieces"])
        return Coding(tuple(columns["names"]), pieces)

    plan = Plan(
        coding(record["fixed"]),
        {name: coding(columns) for name, columns, _ in record["random"]},
        {name: tuple(map(tuple, blocks)) for name, _, blocks in record["random"]},
        {factors[number]: tuple(names) for number, names in record["levels"]},
        record["n_lagged"],
    )
    if "response" not in record:
        return Covariates(record["text"], products(record["terms"]), plan)
    return Formula(
        record["text"],
        factors[record["response"]],
        products(record["terms"]),
        tuple(Bar(group, products(terms), correlated) for group, terms, correlated in record["bars"]),
        {name: tuple(ids) for name, ids, _ in record["groups"]},
        None if record["trials"] is None else factors[record["trials"]],
        tuple(factors[number] for number in record["offsets"]),
        {name: tuple(outer) for name, _, outer in record["groups"] if outer},
        plan,
        lags=Lags(products(record["lagged"])),
        smooths={
            name: Smooth(kind, products([arguments])[0], None if by is None else factors[by], k, cycle)
            for name, kind, arguments, by, k, cycle in record.get("smooths", ())
        },
    )
