"""The order of day, month and year in dates such as 01/02/03."""

from collections.abc import Sequence

from cpstream.core.errors import InputError
from cpstream.ingest import dates


def valid_orders(days: Sequence[str]) -> list[str]:
    """The orders in which the most of these dates exist. No one writes a month first with dots."""
    counts = {order: sum(order in dates.readings(day) for day in days) for order in dates.ORDERS}
    best = [order for order, count in counts.items() if count == max(counts.values())]
    is_dotted = "dmy" in best and all("." in day for day in days)
    return [order for order in best if not (is_dotted and order == "mdy")]


def open_order(day: str, orders: Sequence[str]) -> InputError:
    possible = dict.fromkeys(date for order, date in dates.readings(day).items() if order in orders)
    meanings = " or ".join(f"{date.day} {date:%B %Y}" for date in possible)
    flags = " or ".join(f"--time-format {order}" for order in orders)
    return InputError(
        f"the dates do not show the order of day and month: {day} may be {meanings}. Give {flags}."
    )


def checked_order(days: Sequence[str], order: str | None) -> str:
    """The feed's order, unless a date contradicts it. With none settled, the dates must leave no doubt."""
    if order:
        if wrong := [day for day in days if order not in dates.readings(day)]:
            raise InputError(
                f"{wrong[0]} is no date in this feed's order, which is {order}. "
                "Correct the file, or give the right --time-format."
            )
        return order
    orders = valid_orders(days)
    for day in days:
        if len({dates.readings(day).get(order) for order in orders} - {None}) > 1:
            raise open_order(day, [order for order in orders if order in dates.readings(day)])
    return checked_order(days, orders[0])
