"""A model's options, each declared once. The input checks, the encoder, saved fits and the command line follow this.

It imports nothing heavy, so that `spmlm --help` answers at once.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, TypedDict

if TYPE_CHECKING:
    from spmlm_pymc.geography import Weights
    from spmlm_pymc.priors import Priors
    from spmlm_pymc.structures import Structure


@dataclass(frozen=True)
class Option:
    default: Any = None
    help: str | None = None  # of its flag; without this the command line has none
    flag: Mapping[str, Any] = field(default_factory=dict)  # further keywords for argparse
    column: bool = False  # whether it names a column of the table
    plain: bool = True  # whether it is a number or text, which the encoder keeps and a file holds as it is
    needs: str | None = None  # for one that only some families take: why the others cannot, and what to do


def as_name(text: str) -> str:
    """A name as typed on the command line."""
    return text.lower().replace("-", "_")


_FAMILIES = "gaussian, student_t, bernoulli, binomial, ordinal, poisson, negative_binomial or zero_inflated_poisson"


class LagOptions(TypedDict, total=False):
    """The keywords of `multilevel`, but for `lag`."""

    effects: Annotated["Mapping[str, Structure] | None", Option(plain=False)]
    isolates: Annotated[
        str, Option("zero", "for rows without a neighbour under a lag", {"choices": ["zero", "intercept"]})
    ]
    family: Annotated[str, Option("gaussian", _FAMILIES, {"type": as_name, "metavar": "NAME"})]
    trials: Annotated[str | None, Option(help="the trials of a binomial", column=True, needs="it counts trials.")]
    offset: Annotated[str | None, Option(help="added to the linear predictor", column=True)]
    exposure: Annotated[
        str | None,
        Option(
            help="expected counts or people at risk",
            column=True,
            needs="it multiplies an expected count. For successes out of people, use trials=.",
        ),
    ]
    se: Annotated[
        str | None,
        Option(help="known standard errors of the outcome", column=True, needs="it gives the sd of a normal error."),
    ]
    sigma: Annotated[
        str | None,
        Option(
            help='terms on which the residuals\' spread depends: "age + kind"',
            flag={"metavar": "TERMS"},
            needs="its spread follows from its mean.",
        ),
    ]
    error: Annotated[
        "Weights | None",
        Option(
            plain=False,
            needs="it has no residual that could be passed to a neighbour. Put the dependence in the areas' effects.",
        ),
    ]
    within: Annotated[
        str | None,
        Option(help="the periods of a panel, whose --weights or --areas link the areas in each", column=True),
    ]
    suppressed: Annotated[
        tuple[int, int] | None,
        Option(
            help="the range in which a missing count lies",
            flag={"type": int, "nargs": 2, "metavar": ("LOW", "HIGH")},
            needs="it gives a range of counts.",
        ),
    ]
    priors: Annotated[
        "Priors | str | None",
        Option(help="conjugate is the papers' choice", flag={"choices": ["default", "conjugate"]}, plain=False),
    ]
    missing: Annotated[str, Option("drop", "what to do with incomplete rows", {"choices": ["drop", "raise"]})]
    event: Annotated[
        object,
        Option(help="which of two labels is the event", flag={"metavar": "LABEL"}, needs="it names one of two labels."),
    ]


class Options(LagOptions, total=False):
    """The keywords of `multilevel`."""

    lag: Annotated[
        "Weights | None",
        Option(
            plain=False,
            needs="ρWy has no meaning otherwise. Put the dependence in the areas' effects, with Leroux or SAR.",
        ),
    ]


OPTIONS: dict[str, Option] = {name: hint.__metadata__[0] for name, hint in Options.__annotations__.items()}
FLAGS = {name: option for name, option in OPTIONS.items() if option.help}
