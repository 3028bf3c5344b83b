"""Predictions for rows that depend on their neighbours, with or without the fitted outcomes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.joining import joint_weights
from spmlm_pymc.analysis.linear import Linear, Parameters, in_threads, over_chunks
from spmlm_pymc.analysis.precision import RowPrecision, factoriser
from spmlm_pymc.analysis.spillover import spill_over
from spmlm_pymc.geography import Weights, row_standardise, row_weights
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.spec import ModelSpec, Rows

_BLOCK = 128  # draws that are conditioned at a time


@dataclass(frozen=True, eq=False)
class Neighbours:
    """What the user says about the new rows' neighbours: their weights, and whose outcomes are known."""

    lag: Weights | None = None
    error: Weights | None = None
    given: str | None = None

    def weights(self, spec: ModelSpec) -> dict[str, Weights]:
        """By parameter. Where the model has one set of weights, either keyword serves."""
        passed = {option: one for option in ("lag", "error") if (one := getattr(self, option)) is not None}
        if not (self.given is None or (isinstance(self.given, str) and self.given == "fitted")):
            raise InputError(f'given= takes "fitted", to use the fitted outcomes, or None, not {self.given!r}.')
        if not spec.links:
            if passed or self.given:
                raise InputError(
                    "This model has no lag or error among rows, so a row's neighbours would change nothing. "
                    f"Leave out {next(iter(passed), 'given')}=."
                )
            return {}
        if len(passed) > len(spec.links):
            raise InputError("This model has one set of weights among rows. Pass lag= or error=, not both.")
        if not passed and not (spec.lag or spec.encoder.design.n_lagged or self.given):
            return {}
        if passed and len({link.resolvent for link in spec.links.values()}) == 1:
            return {name: passed.get(link.option, next(iter(passed.values()))) for name, link in spec.links.items()}
        for link in spec.links.values():
            if link.option not in passed:
                raise InputError(
                    f"This model has {link.option}= among rows, so this prediction needs the new rows' weights. Pass "
                    f"{link.option}=, built as the model's was: kernel_weights(data, ...), say. To use the fitted "
                    'outcomes too, build them over the fitted and the new rows, and pass given="fitted".'
                )
        return {name: passed[link.option] for name, link in spec.links.items()}


@dataclass(frozen=True, eq=False)
class Linked:
    """New rows, and how they depend on each other and on any rows whose outcomes are given."""

    spec: ModelSpec
    rows: Rows
    fitted: Rows | None  # with their columns of lag() under the new weights
    precision: RowPrecision  # among the fitted rows, if they are given, and then the new ones

    @classmethod
    def of(
        cls,
        spec: ModelSpec,
        asked: Neighbours,
        whole: pd.DataFrame,
        table: pd.DataFrame,
        keep: Array,
        codes: dict[str, Array],
    ) -> "Linked":
        """`table` holds the cleaned rows of `whole` that `keep` marks, and `codes` their groups."""
        weights, links, read = asked.weights(spec), {}, {}
        for name, one in weights.items():
            if id(one) not in read:
                link = spec.links[name]
                matrix = joint_weights(spec, link, one, whole, keep) if asked.given else row_weights(one, whole, keep)
                read[id(one)] = Resolvent(row_standardise(matrix))
            links[name] = read[id(one)]
        encoder, matrix = spec.encoder, next((one.matrix for one in links.values()), None)
        if matrix is not None and encoder.isolates == "zero" and (spec.lag or encoder.design.n_lagged):
            _note_isolates(table.index, np.diff(matrix.indptr)[-len(table) :] == 0)
        if not asked.given:
            return cls(spec, encoder.encode(table, matrix, codes), None, RowPrecision(len(table), links))
        assert matrix is not None
        old, new = encoder.encode(spec.table, codes={}), encoder.encode(table, codes=codes)
        X = encoder.with_lags(np.vstack([old.X, new.X]), matrix)
        old, new = replace(spec.rows, X=X[: len(old)]), replace(new, X=X[len(old) :])
        return cls(spec, new, old, RowPrecision(len(X), links))

    def outcomes(self, parameters: Parameters, sizes: Mapping[str, int], seed: int) -> Array:
        """(2, rows, S): each new row's expected outcome, and a new observation of it."""
        n_rows, n_draws = len(self.rows), len(parameters)
        what = f"Predicting {n_rows:,} linked rows under {n_draws:,} draws"
        require_memory(n_rows * (16 * n_draws + 20_000), what, "Use fewer of them, as with draws=500.")
        both, eta = np.empty((2, n_rows, n_draws)), Linear.of(self.rows, sizes)
        if self.fitted is None:
            self._reduced_form(eta, parameters, seed, both)
        else:
            self._conditional(_stacked(Linear.of(self.fitted, sizes), eta), self.fitted.y, parameters, seed, both)
        return both

    def _reduced_form(self, eta: Linear, parameters: Parameters, seed: int, out: Array) -> None:
        """y = A⁻¹(η + B⁻¹ε)"""
        links, variance = self.precision.links, parameters.own["sigma2_e"]
        if self.spec.error and not links:
            variance = variance * RowPrecision.of(self.spec).typical_inflation(parameters)

        def fill(chunk: slice) -> None:
            out[0, chunk] = some = eta(parameters, chunk)
            out[1, chunk] = np.random.default_rng([seed, 1, chunk.start]).normal(0, np.sqrt(variance), some.shape)

        list(over_chunks(fill, len(self.rows), len(parameters)))
        if "rho_e" in links:
            spill_over(links["rho_e"], parameters.rho_e, out[1:])
        out[1] += out[0]
        if "rho" in links:
            spill_over(links["rho"], parameters.rho, out)

    def _conditional(self, eta: Linear, y: Array, parameters: Parameters, seed: int, out: Array) -> None:
        """The new outcomes z move the innovations by Pz, where P holds their columns of T.

        So with ε₀ the innovations at z = 0, z given the fitted y is N(−(PᵀP)⁻¹Pᵀε₀, σe²(PᵀP)⁻¹).
        """
        precision = self.precision
        moves = precision.B @ precision.A[:, len(y) :]
        pulls = precision.innovations(np.append(y, np.zeros(len(self.rows))), eta).through(moves.T)
        gram = moves.T @ moves
        cholesky = factoriser(gram)

        def fill(block: slice) -> None:
            some = parameters[block]
            weights = gram.monomials(some.rho, some.rho_e).T
            noise = cholesky.solve(weights, np.random.default_rng([seed, 2, block.start])).x.T
            out[0, :, block] = mean = -cholesky.divide(weights, pulls(some).T).T
            out[1, :, block] = mean + np.sqrt(some.own["sigma2_e"]) * noise

        list(in_threads(fill, [slice(start, start + _BLOCK) for start in range(0, len(parameters), _BLOCK)]))


def _note_isolates(index: pd.Index, alone: Array) -> None:
    if alone.any():
        warn(
            f"{alone.sum():,} of the {len(index):,} new rows ({examples(index[alone])}) have no neighbour, so they "
            "are predicted with a lag of 0. Include their neighbours in the table and in the weights."
        )


def _stacked(first: Linear, second: Linear) -> Linear:
    deltas = [sparse.vstack(pair, format="csr") for pair in zip(first.deltas, second.deltas, strict=True)]
    return Linear(np.vstack([first.X, second.X]), deltas, np.append(first.offset, second.offset))
