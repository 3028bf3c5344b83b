"""A specification as the plain values that it was built from, and back."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from spmlm_pymc._messages import DataWarning, InputError
from spmlm_pymc.formulas import Covariates, format_1, from_meaning, meaning_of
from spmlm_pymc.geography import Areas, Network
from spmlm_pymc.priors import Prior, Priors
from spmlm_pymc.priors.choices import overrides
from spmlm_pymc.spec import CrossProducts, ModelSpec, build_spec
from spmlm_pymc.spec.assemble import assemble
from spmlm_pymc.spec.dependence import PARAMETERS
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.structures import STRUCTURES, Component, Structure


def arguments(spec: ModelSpec) -> dict[str, Any]:
    """The arguments of `build_spec` that give this specification again."""
    encoder = spec.encoder
    return {
        "formula": encoder.formula,
        "data": spec.source,
        "effects": dict(encoder.components),
        **spec.dependence.arguments,
        "priors": spec.priors,
        "edition": encoder.edition,
        **encoder.options,
    }


def recipe_of(spec: ModelSpec) -> dict[str, Any]:
    for group in spec.labelled_groups:
        if type(group.mapper) is not type(group.structure.mapper()):
            raise _holds_no_code("mapper", group.mapper)
    for given in overrides(spec.priors).values():
        for one in given.values() if isinstance(given, Mapping) else [given]:
            if isinstance(one, Prior):
                raise _holds_no_code("prior", one)
    return {
        **arguments(spec),
        **{option: one.network.parts for option, one in spec.dependence.arguments.items() if isinstance(one, Areas)},
        "formula": meaning_of(spec.encoder.design),
        "effects": {group.name: _structure_recipe(group.structure) for group in spec.labelled_groups},
        "priors": {"base": spec.priors.base, **overrides(spec.priors)},
        "products": None if spec.in_memory else vars(spec.products),
        "unobserved": spec.unobserved,
        "squares": np.diag(spec.products.dense),
    }


def follow(recipe: Mapping[str, Any]) -> ModelSpec:
    given = {"edition": 2, **recipe}  # formats 1 and 2 name none
    products, squares, unobserved = given.pop("products"), given.pop("squares"), given.pop("unobserved", None)
    given["formula"] = _meant(given["formula"], format_1.formula)
    given["effects"] = {
        name: Component.of(_structure(given["edition"], **one)) for name, one in given["effects"].items()
    }
    given["priors"] = Priors(**given["priors"])
    given |= {option: _areas(given[option]) for option in PARAMETERS if isinstance(given.get(option), Mapping)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # they were given when the model was first built
        spec = build_spec(**given) if products is None else _without_rows(given, CrossProducts(**products))
    if not np.allclose(np.diag(spec.products.dense), squares, rtol=1e-6, atol=0):
        raise InputError("Its formula no longer gives the columns that were fitted.")
    # The source keeps any column by which the rows met their weights.
    return replace(spec, source=given["data"], unobserved=unobserved)


def _meant(stored: str | Mapping[str, Any], old_reading: Callable[[str], Any]) -> Any:
    """Format 1 holds a formula's text, and later formats hold what it meant."""
    return old_reading(stored) if isinstance(stored, str) else from_meaning(stored)


def _without_rows(given: Mapping[str, Any], products: CrossProducts) -> ModelSpec:
    """The table is then only the sample that holds every category and group."""
    encoder = Encoder.of(given["formula"], given["effects"], given, given["edition"])
    return assemble(encoder.fit(given["data"], None)[0], products, given["priors"], given["data"])


def _holds_no_code(kind: str, own: object) -> InputError:
    return InputError(
        f"A saved fit holds no code, so it cannot hold your own {kind} {type(own).__name__}. "
        "Save the draws alone, with fit.idata.to_netcdf(path)."
    )


def _structure_recipe(structure: Structure) -> dict[str, Any]:
    kind, areas = type(structure).__name__, structure.areas
    if STRUCTURES.get(kind) is not type(structure):
        raise _holds_no_code("structure", structure)
    parts = None if areas is None else areas.network.parts
    return {"kind": kind, "options": {name: _plain(one) for name, one in structure.options.items()}, "areas": parts}


def _plain(option: object) -> object:
    if isinstance(option, Structure):
        return _structure_recipe(option)
    return meaning_of(option) if isinstance(option, Covariates) else option


def _areas(parts: Mapping[str, Any]) -> Areas:
    return Areas.of(Network(**parts).with_weights(parts["weights"]))


def _structure(edition: int, kind: str, options: Mapping[str, Any], areas: Mapping[str, Any] | None) -> Structure:
    options = {name: _structure(edition, **one) if name in ("space", "time") else one for name, one in options.items()}
    if options.get("covariates"):
        options = {**options, "covariates": _meant(options["covariates"], format_1.covariates)}
    if areas is not None:
        options = {**options, "areas": _areas(areas)}
    if edition == 2 and kind in ("IID", "AR1", "RW1", "RW2"):  # They read their periods as they did then.
        options = {**options, "_edition_2": True}
    return STRUCTURES[kind](**options)
