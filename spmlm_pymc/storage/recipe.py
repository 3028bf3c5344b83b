"""A specification as the plain values that it was built from, and back."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spmlm_pymc._messages import DataWarning, InputError
from spmlm_pymc.formulas import Covariates, format_1, from_meaning, meaning_of
from spmlm_pymc.geography import Areas, Network
from spmlm_pymc.spec import CrossProducts, ModelSpec, Priors, build_spec
from spmlm_pymc.spec.assemble import assemble
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.priors import overrides
from spmlm_pymc.structures import STRUCTURES, Structure


def arguments(spec: ModelSpec) -> dict[str, Any]:
    """Those of `build_spec` that give this specification again."""
    encoder = spec.encoder
    return {
        "formula": encoder.formula,
        "data": spec.source,
        "effects": dict(encoder.structures),
        **{link.option: link.resolvent.matrix for link in spec.links.values()},
        "priors": spec.priors,
        **encoder.options,
    }


def recipe_of(spec: ModelSpec) -> dict[str, Any]:
    return {
        **arguments(spec),
        "formula": meaning_of(spec.encoder.design),
        "effects": {group.name: _structure_recipe(group.structure) for group in spec.groups},
        "priors": {"base": spec.priors.base, **overrides(spec.priors)},
        "products": None if spec.in_memory else vars(spec.products),
        "squares": np.diag(spec.products.dense),
    }


def follow(recipe: Mapping[str, Any]) -> ModelSpec:
    given = dict(recipe)
    products, squares = given.pop("products"), given.pop("squares")
    given["formula"] = _meant(given["formula"], format_1.formula)
    given["effects"] = {name: _structure(**parts) for name, parts in given["effects"].items()}
    given["priors"] = Priors(**given["priors"])
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they were given when the model was first built
        spec = build_spec(**given) if products is None else _without_rows(given, CrossProducts(**products))
    if not np.allclose(np.diag(spec.products.dense), squares, rtol=1e-6, atol=0):
        raise InputError("Its formula no longer gives the columns that were fitted.")
    return replace(spec, source=given["data"])  # with any column by which the rows met their weights


def _meant(stored: str | Mapping[str, Any], old_reading: Callable[[str], Any]) -> Any:
    """Format 1 holds a formula's text, and later formats hold what it meant."""
    return old_reading(stored) if isinstance(stored, str) else from_meaning(stored)


def _without_rows(given: Mapping[str, Any], products: CrossProducts) -> ModelSpec:
    """The table is then only the sample that holds every category and group."""
    encoder = Encoder.of(given["formula"], given["effects"], given)
    return assemble(encoder.fit(given["data"], None)[0], products, given["priors"], given["data"])


def _structure_recipe(structure: Structure) -> dict[str, Any]:
    kind, areas = type(structure).__name__, structure.areas
    if STRUCTURES.get(kind) is not type(structure):
        raise InputError(
            f"A saved fit holds no code, so it cannot hold your own structure {kind}. "
            "Save the draws alone, with fit.idata.to_netcdf(path)."
        )
    parts = None if areas is None else areas.network.parts
    return {"kind": kind, "options": {name: _plain(one) for name, one in structure.options.items()}, "areas": parts}


def _plain(option: object) -> object:
    if isinstance(option, Structure):
        return _structure_recipe(option)
    return meaning_of(option) if isinstance(option, Covariates) else option


def _structure(kind: str, options: Mapping[str, Any], areas: Mapping[str, Any] | None) -> Structure:
    options = {name: _structure(**one) if name in ("space", "time") else one for name, one in options.items()}
    if options.get("covariates"):
        options = {**options, "covariates": _meant(options["covariates"], format_1.covariates)}
    if areas is not None:
        options = {**options, "areas": Areas.of(Network(**areas).with_weights(areas["weights"]))}
    return STRUCTURES[kind](**options)
