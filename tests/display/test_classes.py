from itertools import combinations

import numpy as np
import pytest

from spmlm_pymc import InputError
from spmlm_pymc.display.classes import SCHEMES, classify
from spmlm_pymc.display.style import number


def within(groups):
    return sum(np.sum((group - group.mean()) ** 2) for group in groups)


@pytest.mark.parametrize("seed", range(5))
def test_natural_breaks_have_the_least_variance_of_any_classes(seed):
    values = np.sort(1e6 + np.random.default_rng(seed).lognormal(size=16))
    least = min(within(np.split(values, cuts)) for cuts in combinations(range(1, 16), 3))
    labels = classify(values, "natural_breaks", 4, None).of(values)
    assert within(values[labels == label] for label in range(4)) == pytest.approx(least)


def test_natural_breaks_give_more_classes_to_the_side_of_zero_that_is_more_spread():
    values = np.sort(np.append(-np.random.default_rng(0).uniform(size=13), [0.1, 3, 9]))
    least = min(within(np.split(values, cuts)) for cuts in combinations(range(1, 16), 3) if 13 in cuts)
    labels = classify(values, "natural_breaks", 4, 0.0).of(values)
    assert within(values[labels == label] for label in range(4)) == pytest.approx(least)


def test_natural_breaks_find_clusters_among_many_values():
    rng = np.random.default_rng(0)
    cluster = rng.integers(4, size=33_000)
    values = 10 * cluster + rng.uniform(size=len(cluster))
    assert np.array_equal(classify(values, "natural_breaks", 4, None).of(values), cluster)


def test_quantile_classes_are_equally_full():
    values = np.random.default_rng(0).lognormal(size=600)
    assert np.bincount(classify(values, "quantiles", 6, None).of(values)).tolist() == [100] * 6


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("shift", [-9, -1.5, 0, 0.5, 9])
def test_colour_tells_the_sign_and_darkens_with_distance(scheme, shift):
    values = np.random.default_rng(1).normal(shift, size=200)
    classes = classify(values, scheme, 6, 0.0)
    labels = classes.of(values)
    assert np.array_equal(classes.shades[labels] > 0.5, values > 0)
    distances = [abs(np.median(values[labels == label])) for label in range(6)]
    assert np.array_equal(np.argsort(distances), np.argsort(abs(classes.shades - 0.5)))


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("values", [[0.0], [2, 2, 2], [-1, 1], [0, 0, 1], [0] * 5000 + list(range(1, 9))])
def test_few_distinct_values_leave_no_class_empty(scheme, values):
    values = np.array(values, dtype=float)
    classes = classify(values, scheme, 6, 0.0)
    assert set(classes.of(values)) == set(range(len(classes.shades)))
    assert np.isfinite(classes.shades).all()


@pytest.mark.parametrize(("scheme", "k", "words"), [("quantile", 6, "'quantiles'"), ("quantiles", 1, "2 to 12")])
def test_bad_options_are_refused(scheme, k, words):
    with pytest.raises(InputError, match=words):
        classify(np.arange(9.0), scheme, k, 0.0)


@pytest.mark.parametrize(
    ("value", "precision", "text"),
    [
        (0.17432, 0.031, "0.174"),
        (-0.0001, 0.5, "0.00"),
        (-1234567.8, 4200, "−1,234,600"),
        (3.14159e-9, 2e-11, "3.142e−09"),
        (0.7, 0.0, "0.700"),
        (np.nan, 1, ""),
    ],
)
def test_numbers_show_two_digits_of_their_precision(value, precision, text):
    assert number(value, precision) == text
