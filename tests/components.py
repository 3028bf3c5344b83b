"""A structure and its mapper, fitted to some labels without a model around them."""

from spmlm_pymc.structures import Component


def fitted(structure, values):
    """The component, and each value's position among its effects."""
    mapper, projector = structure.mapper().fit(values)
    return Component(mapper, structure.with_mapper(mapper)), projector.codes


def placed(component, values):
    """Each value's position, and the new effects."""
    return component.mapper.project(values).codes, component.mapper.new_effects(values)
