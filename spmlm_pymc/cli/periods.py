"""What `spmlm fit --time` makes of a formula's groups."""

import re
from argparse import Namespace
from typing import Any

import spmlm_pymc as spmlm
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.formulas import Formula

_OF_SPACE = {"mlm": "IID", "micar": "ICAR", "mlcar": "Leroux", "spatial_logit": "Leroux", "sar": "IID"}


def over_time(args: Namespace, areas: "spmlm.Areas | None") -> tuple[str, dict[str, Any]]:
    """The formula, and the structure of each of its groups that has the periods or the areas.

    If no group has the periods, the areas' group gets them.
    """
    text, time, formula = args.formula, args.time, Formula.parse(args.formula)
    if args.model not in _OF_SPACE:
        raise InputError(f"--time goes with --model {', '.join(_OF_SPACE)}: SAR effects over time would be too dense.")
    others = [column for column in formula.labels if column != time]
    named = [column for column in others if areas is not None and column.casefold() == str(areas.ids.name).casefold()]
    if len(places := named or others) > 1:
        raise InputError(f"--time cannot tell which of {examples(places)} holds the areas. Name the map's with --id.")
    if time not in formula.labels:
        if places:
            text = re.sub(rf"(\|\s*`?{re.escape(places[0])}`?)\s*\)", lambda found: f"{found[1]}:`{time}`)", text)
            text = text.replace(f"`{time}`", time) if time.isidentifier() else text
        if time not in (formula := Formula.parse(text)).labels:
            raise InputError(f"--time needs a term such as (1 | area:{time}) or (1 | {time}) in the formula.")
        warn(f"No group has {time!r}, so each area gets an effect in each period: {text}")

    space = getattr(spmlm, _OF_SPACE[args.model])(areas)
    periods = getattr(spmlm, (args.time_model or "ar1").upper())(format=args.time_format)
    effects = {}
    for name, columns in formula.group_columns.items():
        if set(columns) == {time, *places} and places:
            if columns[0] == time and not named:
                raise InputError(f"Write the areas first, as in (1 | {places[0]}:{time}).")
            shared_curve = args.time_model == "rw2" and time in formula.groups
            effects[name] = spmlm.SpaceTime(space, spmlm.RW1(format=args.time_format) if shared_curve else periods)
        elif columns in ((time,), tuple(places)):
            effects[name] = periods if columns == (time,) else space
    return text, effects
