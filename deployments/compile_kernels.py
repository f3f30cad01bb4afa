"""Fill numba's cache, as the Dockerfile does: take each path of the default, and run each model."""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl

import cpstream
from cpstream.engine.models import REGISTRY, resolve
from cpstream.pipeline.job.run import Request, run

N_ROWS, DAY = 30_000, 288
random, rows = np.random.default_rng(0), np.arange(N_ROWS)
late, turn = rows >= 0.6 * N_ROWS, np.sin(2 * np.pi * rows / DAY)


def noise(memory: int = 1) -> np.ndarray:
    return np.convolve(random.normal(size=N_ROWS), np.ones(memory) / memory**0.5, "same")


def signals() -> dict[str, np.ndarray]:
    return {
        "level": noise() + 3 * late,
        "slow": noise(40) * (1 + 3 * late),
        "tails": np.where(random.random(N_ROWS) < 0.01, np.nan, random.standard_t(2, N_ROWS)) + 5 * late,
        "trend": np.cumsum(noise() + 0.5 - late),
        "curve": 3 * np.sqrt(rows) + noise(),
        "cycle": noise() + 5 * turn * (1 + late),
        "week": (2 + turn) * (1 + (rows // DAY % 7 < 5)) * (1 + 0.04 * noise(3)),
        "sunlight": np.maximum(turn, 0) / (1 + np.exp(noise(60))),
        "stuck": np.where(late, 1.0, noise()),
        "pump": 80.0 * (np.cumsum(random.random(N_ROWS) < 0.01) % 2) + noise(),
        "counter": np.cumsum(random.poisson(20 + 6 * late)) % 1e5,
        "events": 1.0 * (random.random(N_ROWS) < 0.01 + 0.1 * late),
        "waveform": np.sin(rows / 3.7) + late * np.sin(rows / 1.85) + 0.1 * noise(),
    }


def run_feed(frame: pl.DataFrame, **given: object) -> None:
    with tempfile.TemporaryDirectory() as home:
        (feed := Path(home, "feed")).mkdir()
        for number, part in enumerate(frame.iter_slices(len(frame) * 9 // 10)):
            part.write_parquet(feed / f"{number}.parquet")
            run(Request([str(feed)], f"{home}/tables", given))


def main() -> None:
    times = np.datetime64("2025-03-03", "us") + rows * np.timedelta64(5, "m")
    weather = 5 * turn + 3 * noise(500)
    related = {f"t{k}": weather + 0.1 * noise() + late * (k == 0) for k in range(5)}
    run_feed(pl.DataFrame({"time": times, **signals()}), each=True)
    run_feed(pl.DataFrame({"time": times, **signals()}).sample(fraction=0.9, seed=0))
    run_feed(pl.DataFrame({"time": times, **related}))

    bins = {"chromosome": (rows // 3000 + 1).astype(str), "start": rows * 1000, "end": rows * 1000 + 900}
    with tempfile.TemporaryDirectory() as home:
        log2 = 0.1 * noise() + 0.05 * noise(50) + (rows % 3000 > 2000) + 2 * (rows % 3000 // 4 == 100)
        sample = pl.DataFrame(bins).with_columns(
            gene=pl.lit("-"), log2=log2, weight=random.uniform(0.5, 1, N_ROWS)
        )
        sample.write_csv(f"{home}/sample.cnr", separator="\t")
        run(Request([f"{home}/sample.cnr"], f"{home}/tables"))

    X = random.poisson(np.repeat([[5, 5, 5], [15, 5, 9]], 100, axis=0)).astype(float)
    for name in REGISTRY:
        try:
            resolve(name, has_response=False)
        except ValueError:
            cpstream.detect(X, X[:, 1] * np.repeat([1, -1], 100) + noise()[:200], model=name)
        else:
            cpstream.detect(X, model=name)
    cpstream.detect(X, n_breaks=1)
    cpstream.detect(X, model="mean", search="op", penalty=100)


if __name__ == "__main__":
    main()
