"""The weights among the rows of a prediction."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.prediction.joining import joint_panel, joint_weights
from spmlm_pymc.analysis.prediction.scenarios import spills
from spmlm_pymc.geography import Weights, row_standardise, row_weights
from spmlm_pymc.geography.rows import keyed
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.spec import ModelSpec, RowDependence
from spmlm_pymc.spec.neighbours import areas_of, panel_resolvents
from spmlm_pymc.tables import complete_rows


@dataclass(frozen=True, eq=False)
class Neighbours:
    """What the user says about the new rows' neighbours: their weights, and whose outcomes are known."""

    lag: Weights | None = None
    error: Weights | None = None
    given: str | None = None

    def weights(self, spec: ModelSpec) -> dict[str, Weights]:
        """The weights by option. Where the model has one set of weights, either keyword serves."""
        passed = {option: one for option in ("lag", "error") if (one := getattr(self, option)) is not None}
        if not (self.given is None or (isinstance(self.given, str) and self.given == "fitted")):
            raise InputError(f'given= takes "fitted", to use the fitted outcomes, or None, not {self.given!r}.')
        if not (own := spec.dependence.options):
            if passed or self.given:
                raise InputError(
                    "This model has no lag or error among rows, so a row's neighbours would change nothing. "
                    f"Leave out {next(iter(passed), 'given')}=."
                )
            return {}
        if self.given and not spec.is_gaussian:
            raise InputError(
                f'Under family="{spec.family.name}" new outcomes have no closed form given the fitted ones. '
                "Fit the model with those rows in the table and their outcomes empty, and then predict them."
            )
        if len(passed) > len(own):
            raise InputError("This model has one set of weights among rows. Pass lag= or error=, not both.")
        if not passed and not (spills(spec) or self.given):
            return {}
        if "within" in spec.encoder.roles and not passed:
            return spec.dependence.arguments
        if passed and len(set(own.values())) == 1:
            return {option: passed.get(option, next(iter(passed.values()))) for option in own}
        for option in own:
            if option not in passed:
                raise InputError(
                    f"This model has {option}= among rows, so this prediction needs the new rows' weights. Pass "
                    f"{option}=, built as the model's was: kernel_weights(data, ...), say. To use the fitted "
                    'outcomes too, build them over the fitted and the new rows, and pass given="fitted".'
                )
        return passed

    def asks_for_gaps(self, spec: ModelSpec) -> bool:
        """Whether the model's own weights and outcomes are meant, should the rows be its own missing outcomes."""
        passed = [keyed(one)[0] for one in (self.lag, self.error) if one is not None]
        if not len(spec.dependence.missing) or self.given not in (None, "fitted"):
            return False
        if self.given is None:
            return spills(spec) and not passed
        own = [keyed(one)[0] for one in spec.dependence.arguments.values()]
        return all(any((one.shape, one.nnz) == (ours.shape, ours.nnz) for ours in own) for one in passed)

    def dependence(self, spec: ModelSpec, whole: pd.DataFrame, keep: Array) -> RowDependence:
        """The dependence among the fitted rows, if they are given, and then the rows of `whole` that `keep` marks."""
        if not (weights := self.weights(spec)):
            return RowDependence()
        if within := spec.encoder.roles.get("within"):
            areas = areas_of(weights, whole, within, spec.encoder.formula)
            names = list(dict.fromkeys([within, *(one.ids.name for one in areas.values())]))
            table, _ = complete_rows(whole[keep], names, labels=spec.encoder.formula.labels, missing="raise")
            options = panel_resolvents(areas, joint_panel(spec, areas, table) if self.given else table, within)
        else:
            options, read = {}, {}
            for option, one in weights.items():
                if id(one) not in read:
                    align = partial(joint_weights, spec, option) if self.given else row_weights
                    read[id(one)] = Resolvent(row_standardise(align(one, whole, keep)))
                options[option] = read[id(one)]
        matrix = next(iter(options.values())).matrix
        if spec.encoder.isolates == "zero" and spills(spec):
            _note_isolates(whole.index[keep], np.diff(matrix.indptr)[-keep.sum() :] == 0)
        return RowDependence(matrix.shape[0], options)


def _note_isolates(index: pd.Index, alone: Array) -> None:
    if alone.any():
        warn(
            f"{alone.sum():,} of the {len(index):,} new rows ({examples(index[alone])}) have no neighbour, so they "
            "are predicted with a lag of 0. Include their neighbours in the table and in the weights."
        )
