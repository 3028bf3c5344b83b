import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import linalg

import spmlm_pymc as spmlm
from spmlm_pymc.structures.base import FittedRows
from tests import components, dense


def bound(kind, adjacency):
    areas = dense.areas_of(adjacency)
    structure = dense.structure(kind, areas)
    if "×" in kind:
        return components.fitted(structure, pd.DataFrame({"g": areas.ids[3], "t": dense.PERIODS[::-1]}))[0].structure
    years = pd.Series(dense.YEARS[::-1], name="year")
    return components.fitted(structure, years)[0].structure if kind in dense.TEMPORAL else structure


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("kind", dense.KINDS + dense.PRODUCTS)
def test_covariance_and_log_determinant_match_dense_algebra(kind, weighted):
    sizes = np.random.default_rng(0).uniform(1, 2, 16) ** weighted
    adjacency = dense.archipelago() * np.outer(sizes, sizes)
    structure = pickle.loads(pickle.dumps(bound(kind, adjacency)))
    constraints = structure.constraints.toarray()
    np.testing.assert_allclose(constraints @ constraints.T, np.eye(len(constraints)), atol=1e-12)
    basis = linalg.null_space(np.vstack([np.zeros(structure.size), constraints]))
    loading = basis if structure.loading is None else structure.loading @ basis
    for lam, phi in ((0.001, -0.5), (0.7, 0.99), (0.999, 0.3)):
        given = {"lambda": np.array(lam), "phi": np.array(phi)}
        inner = basis.T @ structure.precision(given).toarray() @ basis
        found = loading @ np.linalg.inv(inner) @ loading.T
        np.testing.assert_allclose(found, dense.covariance(kind, adjacency, lam, phi), rtol=1e-6, atol=1e-8)
        assert structure.logdet(given) == pytest.approx(np.linalg.slogdet(inner)[1], abs=1e-7)
        assert structure.rank == len(inner)


def test_icar_can_give_the_smaller_parts_levels_of_their_own():
    adjacency = dense.archipelago()
    structure = spmlm.ICAR(dense.areas_of(adjacency), part_levels=True)
    inner = structure.precision({}).toarray()
    found = structure.loading @ np.linalg.pinv(inner, hermitian=True, rtol=1e-10) @ structure.loading.T
    smaller = np.arange(16) >= 13
    np.testing.assert_allclose(
        found, dense.covariance("ICAR", adjacency, None) + np.outer(smaller, smaller), atol=1e-10
    )
    assert structure.logdet({}) == pytest.approx(np.log(np.linalg.eigvalsh(inner)[-structure.rank :]).sum())


def test_sar_takes_asymmetric_weights():
    weights = np.roll(np.eye(7), 1, axis=1) + 3 * np.roll(np.eye(7), 3, axis=1)
    structure = spmlm.SAR(dense.areas_of(weights))
    expected = np.linalg.inv(dense.covariance("SAR", weights, -0.6))
    np.testing.assert_allclose(structure.precision({"lambda": -0.6}).toarray(), expected, atol=1e-12)
    assert structure.logdet({"lambda": np.array(-0.6)}) == pytest.approx(np.linalg.slogdet(expected)[1])


@pytest.mark.parametrize(
    "periods",
    [
        [1990, 2000, 2030],
        [9.0, 10.0, 13.0],
        ["9", "10", "13"],
        ["09", "10", "13"],
        [0.75, 1.0, 1.75],
        pd.to_datetime(["2020-01-31", "2020-02-29", "2020-05-31"]),
        pd.to_datetime(["2020-03-28", "2020-03-29", "2020-04-01"]).tz_localize("Europe/London"),
        ["2020-01-01", "2020-02-01", "2020-05-01"],
        pd.PeriodIndex(["2020Q1", "2020Q2", "2021Q1"], freq="Q"),
        pd.Categorical(["Jan", "Feb", "May"], ["Jan", "Feb", "Mar", "Apr", "May"], ordered=True),
    ],
)
def test_ar1_counts_the_steps_between_periods(periods):
    values = pd.Series(periods, name="t").iloc[[2, 0, 1, 2]]
    component, codes = components.fitted(spmlm.AR1(), values)
    assert codes.tolist() == component.mapper.project(values).codes.tolist() == [2, 0, 1, 2]
    assert [component.mapper.project(values[i : i + 1]).codes[0] for i in range(3)] == [2, 0, 1]
    times = np.array([0, 1, 4])
    np.testing.assert_allclose(
        np.linalg.inv(component.structure.precision({"lambda": -0.5}).toarray()), (-0.5) ** abs(times[:, None] - times)
    )


def test_ar1_with_uneven_times_keeps_lambda_positive():
    component, _ = components.fitted(spmlm.AR1(), pd.Series([0, 1, 2.5], name="t"))
    assert str(component.structure.parameters[0].default) == "Uniform(0, 1)"
    assert np.linalg.inv(component.structure.precision({"lambda": 0.5}).toarray())[0, 2] == pytest.approx(0.5**2.5)


def test_ar1_says_how_it_orders_labels_and_cannot_place_a_new_one():
    with pytest.warns(spmlm.DataWarning, match="'dry', 'wet'"):
        component, _ = components.fitted(spmlm.AR1(), pd.Series(["wet", "dry"], name="season"))
    with pytest.raises(spmlm.InputError, match="'hot'"):
        component.mapper.project(pd.Series(["hot"], name="season"))


@pytest.mark.parametrize(
    "values", [[10, 2, 10], [10.0, 2.0, 10.0], ["10", "2", "10"], pd.Categorical([10, 2, 10], [7, 10, 2])]
)
def test_groups_without_a_map_get_the_same_ids_however_they_are_stored(values):
    component, codes = components.fitted(spmlm.IID(), pd.Series(values, name="g"))
    assert (component.mapper.ids.tolist(), codes.tolist()) == ([2, 10], [1, 0, 1])
    assert component.mapper.project(pd.Series(["10", "new", "2", "new"])).codes.tolist() == [1, 2, 0, 2]


class TestAreaCovariates:
    areas = dense.areas_of(dense.grid(2, 3))
    rows = pd.DataFrame({"g": np.repeat(areas.ids[::-1], 2), "z": np.repeat([6.0, 1, 4, 3, 9, 2], 2)})

    def bind(self, rows):
        structure = spmlm.SAR(self.areas, covariates="z", durbin=True)
        return structure.with_design(FittedRows(rows, None, None, structure.mapper().project(rows.g)))

    def test_they_follow_the_ids_from_the_rows(self):
        design, z = self.bind(self.rows).design, [2, 9, 3, 4, 1, 6]
        assert design.z.tolist() == z
        np.testing.assert_allclose(design.lag_z, dense.standardised(dense.grid(2, 3)) @ z)

    def test_one_that_varies_within_an_area_is_refused(self):
        with pytest.raises(spmlm.InputError, match="'z' varies within 1 of the 6 areas"):
            self.bind(self.rows.assign(z=self.rows.z.mask(self.rows.index == 0, 0)))

    def test_an_area_without_rows_needs_them_in_the_table(self):
        with pytest.raises(spmlm.InputError, match=r"1 of the 6 areas .* no value of 'z'"):
            self.bind(self.rows[2:])


def test_a_structure_needs_areas():
    with pytest.raises(spmlm.InputError, match="Leroux takes an Areas, not a ndarray"):
        spmlm.Leroux(np.eye(3))
