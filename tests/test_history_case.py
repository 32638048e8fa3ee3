import pytest

from tests.test_cases import case  # noqa: F401


def test_us_history__matches_a_separate_calculation(case):  # noqa: F811
    tables = case()
    found = tables["correlations"]
    assert found.correlation.tolist() == pytest.approx([-0.2046, -0.1467, 0.2101], abs=5e-5)
    # Taking the years as independent gives -0.50 to 0.13.
    assert -0.7 < found.low.iloc[0] < -0.55
    assert 0.2 < found.high.iloc[0] < 0.4
    assert tables["alpha"].alpha.is_monotonic_increasing
