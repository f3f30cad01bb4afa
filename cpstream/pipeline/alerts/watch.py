"""What is remembered between runs for the sake of alerts, and what a run's breaks and looks add to it."""

from dataclasses import dataclass
from functools import partial

import polars as pl

from cpstream.pipeline.alerts import ledger
from cpstream.pipeline.alerts.ledger import CERTAIN, Open, Series, Sign
from cpstream.pipeline.alerts.table import EVENTS, alert_id
from cpstream.pipeline.store.frames import among, schema, stacked

_TYPES = EVENTS | dict.fromkeys(("tick", "row", "reach", "moved", "hold"), int)
WATCHED = schema(
    series=str,
    since=int,  # the tick before which its breaks are history
    **dict.fromkeys(("end", "spacing", "patience", "resumed"), float),  # its Pace
    late=float,  # how far behind the feed its rows have lately come
    has_grown=bool,  # since its first run
    silence=str,  # while it is silent, the id of that alert; empty if none was raised
    silent_from=int,
    is_learning=bool,
)
OPEN = schema(series=str, **{name: _TYPES[name] for name in Open._fields})

HABIT_ROWS = 32_000  # a series with a routine break among so many newest rows has habits
SETTLED = 40  # rows after a break in such a series, before it can be told from them
_FADING = 0.99  # of `late`, at each delivery


@dataclass(frozen=True)
class Watch:
    """One run's part. In frames of breaks, `break_at` is a tick."""

    series: pl.DataFrame  # the index's, as this run leaves it
    older: pl.DataFrame  # its rows before this run, for the series whose history was taken in earlier
    generation: int
    rate: float

    @property
    def _is_older(self) -> pl.Expr:
        return among(self.older["series"])

    def entered(self, watched: pl.DataFrame, looks: pl.DataFrame, front: float | None) -> pl.DataFrame:
        """With these looks. All before a first look is history, as are the rows of an earlier release."""
        both = looks.join(watched, on="series", how="left", suffix="_was")
        both = both.join(self.older["series", "newest"], on="series", how="left")
        advanced = (pl.col("end") > pl.col("end_was")).fill_null(False)
        lag = pl.when(advanced, pl.col("resumed") <= pl.col("end_was")).then(
            pl.lit(front, pl.Float64) - pl.col("end_was")
        )
        late = pl.col("late").fill_null(0.0)
        both = both.with_columns(
            since=pl.when(self._is_older).then(pl.coalesce("since", "newest")).otherwise("young"),
            late=pl.max_horizontal(lag, pl.when(advanced).then(_FADING * late).otherwise(late)),
            has_grown=pl.col("has_grown").fill_null(False) | advanced,
        )
        kept = watched.filter(~among(looks["series"]))
        return stacked([kept, both.select(WATCHED.names())], WATCHED).sort("series")

    def sorted_out(
        self,
        alarms: pl.DataFrame,
        old: pl.DataFrame,
        new: pl.DataFrame,
        watched: pl.DataFrame,
        was_silent: pl.Series,
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The alarms, and the `new` breaks with whether each `is_new`.

        A break that is no news gets an alarm with no id, so that it raises none when it moves or grows surer.
        """
        is_final, is_alarm = pl.col("status") == "final", ~pl.col("routine").fill_null(False)
        settled = old.filter(is_final)
        no_news = [
            new.filter(~self._is_older, ~is_final, is_alarm),
            settled.filter(is_alarm).join(
                new.filter(is_final), on="break_id", how="anti"
            ),  # late rows stirred it
            new.filter(among(was_silent), kind="gap").join(old, on="break_id", how="anti"),
        ]
        untold = (
            pl.concat(no_news)
            .unique("break_id", maintain_order=True)
            .join(alarms, on="break_id", how="anti")
            .join(self.series["series", "n_rows"], on="series")
            .select(
                "series",
                "break_id",
                *ledger.ABOUT[3:],
                tick="break_at",
                row="break_row",
                reach=(pl.col("n_rows") - pl.col("break_row")).clip(0, ledger.FURTHEST),
            )
        )
        is_new = self._is_older & (pl.col("break_at") > pl.col("since")).fill_null(False)
        new = new.join(watched["series", "since"], on="series", how="left", maintain_order="left")
        is_settled = pl.col("break_id").is_in(settled["break_id"].implode())
        return stacked([alarms, untold.with_columns(moved=0, hold=0)], OPEN), new.with_columns(
            is_new=is_new & ~is_settled
        )

    def follow_breaks(
        self, alarms: pl.DataFrame, breaks: pl.DataFrame, looks: pl.DataFrame, touched: pl.Series
    ) -> tuple[pl.DataFrame, pl.DataFrame]:
        """The events, and the alarms that stay open."""
        facts = self.series["series", "n_rows", "closed"].join(
            looks["series", "hold"], on="series", how="left"
        )
        facts = facts.fill_null(0)
        breaks = self._judged(breaks.join(facts, on="series", maintain_order="left"))
        habitual = breaks.filter("has_habits")["series"]
        jumps = (
            looks.drop_nulls("jump_at")
            .filter(~among(habitual))
            .join(facts.filter(~pl.col("closed")), on="series")
        )
        # Most alarms are as they were, and their series need no closer look.
        standing = breaks.filter(~pl.col("is_final"), ~pl.col("routine"))
        unsettled = alarms.filter(among(touched)).join(standing, on="break_id", how="anti")
        unknown = breaks.filter("is_alarm").join(alarms, on="break_id", how="anti")
        names = pl.concat([unsettled["series"], unknown["series"], jumps["series"]]).unique().sort()

        known = alarms.filter(among(names)).rows_by_key("series")
        signs = breaks.filter(among(names)).select("series", *Sign._fields).rows_by_key("series")
        fresh = {
            name: Sign(None, tick, n_rows - age, 0, *about)
            for name, n_rows, tick, age, *about in jumps.select("series", "n_rows", "^jump_.*$").rows()
        }
        sizes, events, still_open = facts.filter(among(names)).rows_by_key("series", unique=True), [], []
        for name in names:
            series = Series(*sizes.get(name, ()))
            followed = ledger.follow(
                [Open(*each) for each in known.get(name, ())],
                [Sign(*each) for each in signs.get(name, ())],
                fresh.get(name),
                series,
                partial(self._id, name),
            )
            still_open += [(name, *alarm) for alarm in followed.still_open]
            events += [
                (name, one.alert_id, event, one.kind, one.break_id, one.tick, series.n_rows, *one[5:10])
                for event, one in followed.events
            ]
        others = alarms.filter(~among(names)).update(standing[ledger.ABOUT], on="break_id")
        now_open = pl.concat([others, pl.DataFrame(still_open, OPEN, orient="row")])
        return pl.DataFrame(events, EVENTS, orient="row"), now_open.sort("series", "row")

    def _judged(self, breaks: pl.DataFrame) -> pl.DataFrame:
        """With the fields of a Sign.

        Each look at a growing series is another chance of a false break, and a break of a given age is as
        good as new after about as many rows. So the doubt that a break may leave grows with its age.
        """
        age, is_final = pl.col("n_rows") - pl.col("break_row"), pl.col("status") == "final"
        has_habits = (pl.col("routine") & (age < HABIT_ROWS)).any().over("series")
        is_sure = 1 - pl.col("confidence") <= 0.1 * self.rate * age
        has_settled = ~has_habits | (age >= SETTLED) | pl.col("kind").is_in(CERTAIN)
        return breaks.with_columns(
            tick="break_at",
            row="break_row",
            width=pl.col("row_high") - pl.col("row_low"),
            is_final=is_final,
            has_habits=has_habits,
            is_alarm=pl.col("is_new")
            & ~pl.col("routine")
            & (is_final | (is_sure & has_settled).fill_null(False)),
        )

    def _id(self, series: str, sign: Sign) -> str:
        return alert_id(series, sign.kind, sign.tick, self.generation)
