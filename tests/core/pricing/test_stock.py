import numpy as np
import pytest
from scipy import stats

from shelfcast.pricing.stock import capped_mean, expected_sales, sales_quantiles

LEVELS = (0.05, 0.3, 0.5, 0.9, 0.99)


def demand(mean, shape):
    return stats.nbinom(shape, shape / (shape + mean))


def test_a_geometric_demand_with_one_unit_in_stock():
    # P(demand >= 1) is 1/2 after one period and 2/3 after two; min(mean, stock) would say 1 and 0.
    np.testing.assert_allclose(expected_sales([1.0, 1.0], 1.0, 1.0), [1 / 2, 1 / 6])


@pytest.mark.parametrize("stock", [0, 0.4, 1, 2.5, 7, 60])
def test_capped_mean_matches_the_sum_over_all_demands(stock):
    counts = np.arange(5000)
    for mean, shape in [(0.01, 2), (3, 0.4), (8, 5), (50, 1e4)]:
        expected = demand(mean, shape).pmf(counts) @ np.minimum(counts, stock)
        assert capped_mean(mean, shape, stock) == pytest.approx(expected)


def test_sales_equal_demand_without_a_cap_and_never_pass_one():
    rate = np.random.default_rng(0).gamma(0.3, 3, (3, 40))
    sales = expected_sales(rate, [2, 2, 2], [np.inf, 4, -1])
    np.testing.assert_allclose(sales[0], rate[0], atol=1e-12)
    assert 3.9 < sales[1].sum() < 4
    assert (sales >= 0).all() and not sales[2].any()


def test_quantiles_without_a_cap_are_negative_binomial():
    mean, shape = np.array([[1e-4, 0.3, 4, 47, 300, 2e5]]), np.array([[0.2], [3], [500]])
    expected = demand(mean[..., None], shape[..., None]).ppf(LEVELS)
    np.testing.assert_array_equal(sales_quantiles(5, mean, shape, np.inf, LEVELS), expected)
    assert not sales_quantiles(0, 0, 1, np.inf, LEVELS).any()


@pytest.mark.parametrize(
    ("before", "during", "shape", "stock"),
    [(0, 6, 2, 5), (3, 4, 1.5, 9), (20, 1, 4, 12), (0.5, 2, 0.5, 3), (9, 9, 3, 0), (400, 300, 6, 800), (5, 90, 50, 99)],
)
def test_quantiles_match_a_simulation(before, during, shape, stock):
    random = np.random.default_rng(1)
    factor = random.gamma(shape, 1 / shape, 200_000)
    sold = np.minimum(random.poisson(during * factor), np.maximum(stock - random.poisson(before * factor), 0))
    for level, quantile in zip(LEVELS, sales_quantiles(before, during, shape, stock, LEVELS), strict=True):
        assert (sold < quantile).mean() - 0.005 < level < (sold <= quantile).mean() + 0.005
