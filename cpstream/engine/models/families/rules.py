"""Every constant that was fitted or chosen for the default, with its reason.

Kernels get them as records, so a rule is switched off without compiling again. The value that does so is in
brackets. `benchmarks/ablation.py` measures what each rule pays, and `benchmarks/law.py` fits the law.
"""

from typing import NamedTuple


class Cleaning(NamedTuple):
    hurdle: float = 0.1  # the share of the values on a bound, from which they get an indicator [inf]
    event_scale: float = 1.0  # an indicator's gain per evidence, against that of white noise
    skew_errors: float = 3.5  # standard errors by which noise must grow with the level, for a logarithm [inf]
    spike: float = 3.2  # in deviations of a step; white noise exceeds it once in 150,000 rows [inf]
    longest_hold: float = 12  # rows. Longer holds cannot be told from segments without noise [0]
    rounding: float = 1.0  # the share of the variance that rounding hides which is added back [0]
    rounding_credit: float = 1.0  # but it is not real noise, so evidence gets back what it took [0]
    heaviest_tail: float = 4.0  # the most that large shocks are weighed down [0]
    lasting_shock: float = 4.5  # deviations from which a shock that lasts is a jump, not a tail [inf]
    tail_inflation: float = 0.8  # chance gains grow by this share of the weight that tails lose [0]
    log_inflation: float = 0.15  # and by this after a logarithm, which seldom evens the noise wholly [0]
    burst_inflation: float = 3.5  # a burst that shows within 8 rows is taken to last this many times 8 [0]
    gap_discount: float = 1.0  # after a gap, the last value says less about the next [0]


class Rules(NamedTuple):
    # The law: n rows without a change show evidence above e about exp(log_tries - e) √n times.
    log_tries: float = -1.9
    gain_scale: float = 1.35  # gain per evidence in white noise
    memory_scale: float = 0.2  # its growth with the autocorrelation [0]
    walk_scale: float = 0.6  # and near a random walk, where folds must extrapolate [0]
    # In a short series, a slow wander under white noise passes for steps. Its mark is that neighbours are
    # somewhat alike while the steps say that the noise is white. The scale is then raised.
    short_rows: float = 200  # in full up to this length, and less in proportion beyond it [0]
    short_scale: float = 1.5  # at most, for that mark alone [0]
    short_correlation: float = 0.65  # from here on, one lag explains a wander well enough
    slow_scale: float = 30  # for each unit of slow memory that the segments leave [0]
    slow_most: float = 1.2  # and at most this, so that a plain step still stands
    # A trend or a lag can mimic a step, so a segment pays for one.
    trend_charge: float = 3.0  # about the chance gain of one more coefficient [0]
    lag_charge: float = 3.0  # for each term of memory after the first [0]
    unusual_trend: float = 5.0  # these replace them once it is known what a column's segments need [0]
    unusual_lag: float = 4.0  # for each term of memory beyond the usual ones [0]
    # Across columns.
    gainers: float = 0.3  # the share of unchanged columns that gain from a break, for the dense test [0]
    redundancy: float = 1.0  # columns that move together count as fewer [0]
    # Across breaks.
    run_limit: float = 5.0  # weaker breaks, in thresholds, are tested in runs too [0]
    run_share: float = 0.55  # of the threshold, for each further break of a run
    run_most: float = 3.0  # and at most this, as it has few rows to choose from
    discovery: float = 1.5  # the threshold falls with the log of the number of breaks past ten [0]
    # The proposal.
    jump: float = 4.0  # a shock of this many deviations is a candidate [inf]
    step_lag: float = 0.1  # the screen's autocorrelation is at most that of the steps, plus this [inf]
    first_share: float = 0.45  # of the threshold, while a break is still some rows off [1]
    second_share: float = 0.72  # and until the charges have adapted [1]
    cuts: float = 3  # times that a segment is cut where straight lines fit it best [0]
    bend: float = 4.0  # the log odds for the row where two lines meet [0]
