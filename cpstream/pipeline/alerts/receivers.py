"""Who is told, through apprise. A receiver's URL is a secret: only its scheme is shown, and a hash stored."""

import hashlib
import logging
import os
import re
import threading
import time
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from cpstream.core.errors import InputError
from cpstream.pipeline.alerts.message import compose

VARIABLE = "CPSTREAM_NOTIFY"
PATIENCE = 20.0  # seconds for all receivers together: well under what the next run would wait for the lock
_LONGEST = 4000  # characters, however many a service would take


@dataclass(frozen=True)
class Receiver:
    url: str = field(repr=False)
    number: int

    def __str__(self) -> str:
        scheme = re.match(r"[a-zA-Z0-9]{1,16}://", self.url)
        return f"receiver {self.number}" + (f" ({scheme[0]}…)" if scheme else "")

    def key(self, salt: str) -> str:
        """Slow to work out, as a URL may hold a password that could be guessed."""
        return hashlib.scrypt(
            self.url.encode(errors="replace"), salt=salt.encode(errors="replace"), n=2**13, r=8, p=1
        )[:12].hex()

    def service(self) -> Any:
        import apprise

        logging.getLogger("apprise").propagate = False  # it logs URLs, and what servers answer
        asset = apprise.AppriseAsset(
            app_id="cpstream", app_desc="cpstream", async_mode=False, service_timeout=0
        )
        if not (service := apprise.Apprise.instantiate(self.url, asset)):
            raise InputError(
                f"--notify: {self} is not a URL that apprise can send to. Give one such as "
                "slack://A/B/C, mailtos://user:password@example.com or jsons://host/path."
            )
        return service


Receivers = dict[str, Receiver]  # by their keys


def receivers(urls: Sequence[str] | None, salt: str, known: Container[str]) -> Receivers:
    """Those given, or else those of the environment. Only new ones are checked: apprise loads slowly."""
    given = dict.fromkeys(os.environ.get(VARIABLE, "").split() if urls is None else urls)
    numbered = (Receiver(url, number) for number, url in enumerate(given, 1))
    found = {each.key(salt): each for each in numbered}
    for key, each in found.items():
        if key not in known:
            each.service()
    return found


def deliver(due: dict[Receiver, pl.DataFrame], out: str) -> dict[Receiver, str]:
    """Send each its alerts as one message, all at once. Returns why, for those that did not take it."""
    failures = dict.fromkeys(due, f"no answer in {PATIENCE:g} s")

    def send(receiver: Receiver, service: Any) -> None:
        try:
            failures[receiver] = _send(service, due[receiver], out)
        except Exception as error:  # its text might hold the URL
            failures[receiver] = type(error).__name__

    # Daemons, so that a receiver that trickles its answer cannot keep the process alive.
    threads = [threading.Thread(target=send, args=(each, each.service()), daemon=True) for each in due]
    deadline = time.monotonic() + PATIENCE
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    return {receiver: why for receiver, why in failures.items() if why}


def _send(service: Any, alerts: pl.DataFrame, out: str) -> str:
    import apprise

    # Escapes make a text longer, and some services put the title in the body.
    title, body = compose(alerts, out, min(int(0.75 * service.body_maxlen), _LONGEST))
    mood = apprise.NotifyType.WARNING if "raised" in alerts["event"] else apprise.NotifyType.INFO
    sender = apprise.Apprise(service, asset=service.asset)
    if result := sender.notify(body, title, mood, apprise.NotifyFormat.TEXT):
        return ""
    status = re.search(r"error=([1-5]\d\d)\b", " ".join(entry.message for entry in result.logs()))
    return f"status {status[1]}" if status else "it could not be reached, or refused"
