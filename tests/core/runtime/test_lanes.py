import numpy as np
import pytest

from cpstream.core.runtime import lanes
from cpstream.core.runtime.jit import vector_kernel
from cpstream.core.runtime.lanes import LANES, add_products, combine, take_logs


@vector_kernel
def steps(table):
    take_logs(table[0])
    combine(table[1], -1, table[2], table[1])
    add_products(0.5, 2.0, 3.0, 5.0, 7.0, 11.0, table[2])


def plain_steps(table):
    lanes._plain_logs(table[0])
    lanes._plain_combine(table[1], -1, table[2], table[1])
    lanes._plain_products(0.5, 2.0, 3.0, 5.0, 7.0, 11.0, table[2])


@pytest.mark.parametrize("run", [steps, plain_steps])
def test_each_step_gives_what_numpy_does(run):
    edges = [1, 1 + 1e-9, 2**0.5, 0.5**0.5, 0, -1, np.inf, np.nan]
    x, y = np.r_[np.logspace(-300, 300, LANES - len(edges)), edges], np.arange(float(LANES))
    table = np.array([x, y**2, y])
    run(table)
    np.testing.assert_allclose(table[0], [*np.log(x[:-4]), *[np.nan] * 4], rtol=1e-15)
    assert (table[1] == y**2 - y).all()
    values = np.array([1, 2, 3, 5, 7, 11])
    assert (table[2] - y).tolist() == [*0.5 * np.outer(values, values)[np.triu_indices(6)], 1, 0, 0]
