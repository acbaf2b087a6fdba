import numpy as np
import pytest

from streamcpd._kernels.elementary import quick_exp, quick_log, running_sums


def test_the_quick_logarithm_is_right_to_thirteen_digits():
    values = np.concatenate([np.geomspace(1e-300, 1e300, 2001), np.linspace(0.5, 2, 1001)])
    np.testing.assert_allclose([*map(quick_log, values)], np.log(values), rtol=1e-13)


def test_the_quick_exponential_is_right_to_thirteen_digits():
    values = np.linspace(-12, 0, 2001)
    np.testing.assert_allclose([*map(quick_exp, values)], np.exp(values), rtol=1e-13)


@pytest.mark.parametrize("count", range(10))
def test_running_sums_of_any_length(count):
    values, out = 2.0 ** np.arange(count), np.full(count + 2, -1.0)
    running_sums(values, out)
    assert out.tolist() == [0, *values.cumsum(), -1]
