"""Who is told, through apprise. A receiver's URL is a secret: only its scheme is shown, and a hash stored."""

import hashlib
import logging
import os
import re
import threading
import time
from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from cpstream.core.errors import InputError
from cpstream.pipeline.alerts.incidents import ENDINGS
from cpstream.pipeline.alerts.message import Bulletin, Message, compose, digest

VARIABLE = "CPSTREAM_NOTIFY"
PATIENCE = 20.0  # seconds for an answer. Twice that is still under what the next run waits for the lock.
ONE_BY_ONE = 10  # messages to people in one run. The rest go in one.
# Where apprise's pagers keep the key of an incident. It can resolve them all but for those with an `alias`.
_KEYS = ("dedup", "entity_id", "external_id", "thirdparty", "alias")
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
        for name in ("socket_connect_timeout", "socket_read_timeout"):
            if name not in vars(service):  # the URL gives none, and apprise would wait only 4 seconds
                setattr(service, name, PATIENCE)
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


class Post(NamedTuple):
    """What is the same for all receivers."""

    events: Container[str]  # those that are wanted
    out: str
    identity: str  # of the output folder


class Delivery:
    """Sends one receiver its news in order, and stops at the first that it does not take."""

    def __init__(self, receiver: Receiver, bulletins: list[Bulletin], post: Post) -> None:
        self.receiver, self._post, self._service = receiver, post, receiver.service()
        self._key = next((name for name in _KEYS if hasattr(self._service, name)), None)
        self._resolves = self._key not in (None, "alias")
        self.due = [
            each
            for each in bulletins
            if each.event in post.events or (self._resolves and each.event in ENDINGS)
        ]
        self.n_taken, self.why = 0, f"no answer in {PATIENCE:g} s"

    def run(self) -> None:
        deadline = time.monotonic() + PATIENCE
        # Escapes make a text longer, and some services put the title in the body.
        room = min(int(0.75 * self._service.body_maxlen), _LONGEST)
        try:
            while rest := self.due[self.n_taken :]:
                is_late = time.monotonic() > deadline - PATIENCE / 2
                if self._key and time.monotonic() > deadline:
                    self.why = "there was no time for more"
                    return
                if not self._key and len(rest) > 1 and (is_late or self.n_taken >= ONE_BY_ONE):
                    taken = len(rest) * self._send(digest(rest, self._post.out, room), None)
                else:
                    taken = self._send(compose(rest[0], self._post.out, room), rest[0])
                if not taken:
                    return
                self.n_taken += taken
        except Exception as error:  # its text might hold the URL
            self.why = type(error).__name__

    def _send(self, message: Message, bulletin: Bulletin | None) -> bool:
        import apprise

        service, event = self._service, bulletin.event if bulletin else "raised"
        if self._key and bulletin:
            if event == "confirmed":  # a pager would take it for a new call
                return True
            setattr(
                service, self._key, f"cpstream-{self._post.identity[:8]}-{bulletin.alerts[0].incident_id}"
            )
            if self._resolves:
                service.action = "map"  # by the message's type
        if type(service).__name__ == "NotifyJSON":
            service.payload_extras["incident"] = bulletin and bulletin.fields
        mood = "success" if event in ENDINGS else "info" if event == "confirmed" else "warning"
        sender = apprise.Apprise(service, asset=service.asset)
        result = sender.notify(
            message.body, message.title, apprise.NotifyType(mood), apprise.NotifyFormat.TEXT
        )
        if not result:
            status = re.search(r"error=([1-5]\d\d)\b", " ".join(entry.message for entry in result.logs()))
            self.why = f"status {status[1]}" if status else "it could not be reached, or refused"
        return bool(result)


def deliver(deliveries: Sequence[Delivery]) -> None:
    """To all at once, by daemons: a receiver that trickles its answer cannot keep the process alive."""
    threads = [threading.Thread(target=each.run, daemon=True) for each in deliveries]
    deadline = time.monotonic() + 2 * PATIENCE
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
