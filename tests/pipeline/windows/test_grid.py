import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cpstream.io.clock import LATEST
from cpstream.pipeline.windows.grid import WHOLE, Grid, Range

GRID = Grid(window=100, core=60)


@pytest.mark.parametrize("step", [1, 1000, 60_000_000, 86_400_000_000])
def test_windows_hold_the_same_number_of_rows_at_any_rate(step):
    spacings = np.diff(GRID.edges(np.arange(100_000) * step))
    assert spacings.mean() == pytest.approx(GRID.core, rel=0.05)
    assert GRID.radius < spacings.min() < np.quantile(spacings, 0.99) < 2.5 * GRID.core


def test_a_late_row_moves_only_the_edges_near_it():
    ticks = np.arange(2000) * 2
    before = set(ticks[GRID.edges(ticks)])
    for row in range(100, 1900, 7):
        late = np.insert(ticks, row, ticks[row] - 1)
        assert all(abs(tick // 2 - row) <= GRID.radius + 1 for tick in before ^ set(late[GRID.edges(late)]))


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.integers(0, 2**32), st.integers(1, 1500), st.sampled_from([0.0, 0.3, 0.9]))
def test_a_tile_follows_from_the_rows_that_it_says_it_depends_on(seed, n_rows, tied):
    def tiles(ticks, wanted):
        found = GRID.tiles(ticks, (np.flatnonzero(np.diff(ticks) > 50) + 1).tolist(), wanted)
        return [
            (ticks[tile.start], tile.stop - tile.start, np.diff(tile.window)[0], *tile[-2:]) for tile in found
        ]

    steps = np.random.default_rng(seed).choice([0, 1, 99], n_rows, p=[tied, 0.997 - tied, 0.003])
    ticks = np.cumsum(steps)
    whole = tiles(ticks, WHOLE)
    assert sum(tile[1] for tile in whole) == n_rows
    for tile, stop in zip(whole, [*(tile[0] for tile in whole[1:]), LATEST], strict=True):
        start, *_, first, last = tile
        assert tiles(ticks[(ticks >= first) & (ticks <= last)], Range(start, stop, first, last)) == [tile]


@pytest.mark.parametrize("seed", range(5))
def test_no_edge_comes_while_there_is_room(seed):
    ticks = np.cumsum(np.random.default_rng(seed).integers(0, 9, 600))
    for n_rows in range(1, 500):
        assert GRID.edges(ticks[: n_rows + GRID.room(ticks[:n_rows])]) == GRID.edges(ticks[:n_rows])
