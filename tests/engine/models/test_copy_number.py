import numpy as np
import pandas as pd
import pytest

import cpstream
from cpstream.engine.genome.weighing import WAVE_LENGTHS
from cpstream.models import CopyNumber
from tests.signals import ar, near, raised

N = 2000


def found(X, **settings):
    return cpstream.detect(X, **{"model": "copy_number", **settings}).breaks


def profile(seed):
    """Noise of 0.2 under waves, with a lone wild bin in every hundred."""
    rng = np.random.default_rng(seed)
    x = 0.2 * ar(seed, N) + 0.07 * np.sin(np.arange(N) / 23 + rng.random()) + 0.05 * ar(seed + 99, N, 0.97)
    x[np.arange(10, N, 100) + rng.integers(0, 80, N // 100)] += rng.choice([-8, 3], N // 100)
    return x


def test_waves_and_lone_wild_bins_make_no_break():
    assert sum(len(found(profile(i))) > 0 for i in range(40)) <= 1


@pytest.mark.parametrize(("width", "height"), [(2, -3), (3, 2.5), (5, -1), (30, 0.58)])
def test_a_focal_event_is_found_under_waves(width, height):
    ends = [802, 802 + width]
    events = [found(profile(i) + height * raised(N, *ends)) for i in range(20)]
    assert sum(near(breaks, ends, width // 8) for breaks in events) >= 16


@pytest.mark.parametrize(("length", "height"), [(30, 0.58), (100, 0.3)])
def test_a_shattered_chromosome_does_not_pass_for_waves(length, height):
    truth = np.cumsum(np.random.default_rng(0).integers(length // 2, 3 * length // 2, 4000 // length))
    x = 0.2 * ar(0, truth[-1]) + height * raised(truth[-1], *truth[:-1])
    breaks = found(x)
    assert not cpstream.detect(x, model="copy_number").break_table["routine"].any()
    assert len(breaks) <= len(truth)
    assert np.mean([abs(breaks - row).min() <= length // 6 for row in truth[:-1]]) > 0.9


def test_an_amplified_gene_is_found_among_a_panels_noisy_bins():
    random, gene = np.random.default_rng(0), raised(112, 50, 76) > 0
    panels = np.where(gene, random.normal(3.5, 0.8, (60, 112)), 1.2 * random.standard_t(4, (60, 112)))
    assert sum(near(found(x), [50, 76], 2) for x in panels) >= 55


@pytest.mark.parametrize("weight", [0, 1e-4])
def test_failed_bins_make_no_segment(weight):
    odd = raised(N, 500, 520)
    assert len(found(profile(0) - 20 * odd)) == 2
    assert len(found(profile(0) - 20 * odd, weights=np.where(odd, weight, 1))) == 0


def test_a_deletion_is_one_segment_however_its_empty_bins_are_written():
    x = profile(0)
    x[500:540] = np.repeat([-20, -7, -20, -9], 10)
    assert found(pd.DataFrame({"log2": x})).tolist() == [500, 540]


@pytest.mark.parametrize("phi", [0.7, 0.9, 0.97])
def test_strong_waves_make_no_break_and_hide_no_large_one(phi):
    assert sum(len(found(ar(i, 1500, phi))) > 0 for i in range(30)) <= 2
    assert near(found(ar(0, 1500, phi) + 8 * raised(1500, 400, 900)), [400, 900], 2)


@pytest.mark.parametrize("share", [1, 0.2])
def test_allele_balance_is_mirrored_and_shows_a_break_that_the_ratio_lacks(share):
    random = np.random.default_rng(0)
    baf = 0.5 + random.choice([-0.3, 0.3], N) * raised(N, 700, 900) + 0.04 * ar(1, N)
    track = pd.DataFrame({"log2": profile(0), "baf": np.where(random.random(N) < share, baf, np.nan)})
    table = cpstream.detect(track, model="copy_number").break_table
    assert near(table["break_row"].to_numpy(), [700, 900], 0 if share == 1 else 10)
    assert set(table["top_column"]) == {"baf"}


def test_a_breaks_interval_holds_it_about_nine_times_in_ten():
    tables = [cpstream.detect(ar(i, 600) + 1.2 * raised(600, 250), model="copy_number") for i in range(100)]
    held = [(t.break_table["row_low"].le(250) & t.break_table["row_high"].ge(250)).any() for t in tables]
    assert 85 <= sum(held) < 100


def test_its_released_settings_still_act():
    faint = 0.2 * ar(0, N) + 0.15 * raised(N, 900)
    assert (len(found(faint)), len(found(faint, model=CopyNumber(2.5, 1.0)))) == (1, 0)
    assert len(found(profile(0), model=CopyNumber(clip=1e9), n_breaks=2)) == 2


def test_the_variance_that_waves_are_measured_by_is_that_of_an_autoregression():
    from cpstream.engine.genome.noise import _DESIGN

    lags, signs = np.arange(16), np.repeat([1, -1], 8)
    for length, expected in zip(WAVE_LENGTHS, _DESIGN[3], strict=True):
        covariance = np.exp(-abs(lags[:, None] - lags) / length)
        assert signs @ covariance @ signs / 16 == pytest.approx(expected)


def test_a_wild_bin_beside_a_quiet_event_does_not_draw_its_edge():
    draws = [np.where(raised(112, 50, 76), 3.5 + 0.6 * ar(i, 112), 1.4 * ar(i, 112)) for i in range(100)]
    assert sum(near(found(x + 6 * raised(112, 78, 79)), [50, 76], 2) for x in draws) >= 95
