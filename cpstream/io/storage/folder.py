"""A folder of files that are written whole, on a disk or on S3."""

import errno
import os
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from stat import S_ISREG
from typing import BinaryIO, NamedTuple, ParamSpec, Protocol, TypeVar

P = ParamSpec("P")
T = TypeVar("T")

LOCK = "_state/lock"
SCRATCH = "_state/tmp"  # a half-written file in a table's folder would break its readers
LEASE = 30.0  # seconds without renewal after which the holder of a lease counts as dead
PAUSES = (0.2, 1.0, 3.0)  # seconds between tries
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP}
_PASSING = {errno.EAGAIN, errno.EBUSY, errno.ECONNRESET, errno.EIO, errno.ESTALE, errno.ETIMEDOUT}


class BusyError(OSError):
    """Another run writes to the same folder."""


class Stat(NamedTuple):
    size: int
    version: str  # changes whenever the content does

    @property
    def tag(self) -> str:
        """An object's ETag, which in format 1 was both its version and its digest."""
        return self.version.rpartition("@")[0]

    def is_rewritten(self, version: str) -> bool:
        """Whether the file was written or touched since, and did not just get another owner or mode."""
        return self.version.split()[0] != version.split()[0]


class Writer(Protocol):
    """The right to commit, which one run holds at a time."""

    def confirm(self) -> None:
        """Raise BusyError if another run has taken over."""

    def commit(self, name: str, content: bytes) -> None:
        """Replace the file that the lock guards, unless another run has taken over."""


class Folder(Protocol):
    """Names are paths below the folder, with forward slashes. A missing file raises FileNotFoundError."""

    @property
    def location(self) -> str: ...

    def read(self, name: str) -> bytes: ...

    def open(self, name: str) -> BinaryIO:
        """For reading parts of a file."""

    def write(self, name: str, content: bytes) -> None:
        """Readers see the old content or the new, also after a crash."""

    def delete(self, names: Iterable[str]) -> None: ...

    def stat(self, name: str) -> Stat | None: ...

    def list(self, below: str = "") -> dict[str, Stat]: ...

    def lock(self, guarded: str, patience: float) -> AbstractContextManager[Writer]:
        """Become the one writer of a file, or raise BusyError after `patience` seconds."""


def io_failure(error: BaseException | None) -> OSError | None:
    """The failure of a disk or network that lies behind an error, if one does."""
    while error is not None and not (isinstance(error, OSError) and error.errno):
        error = error.__cause__ or error.__context__
    return error


def retried(function: Callable[P, T]) -> Callable[P, T]:
    """Try again after the kinds of I/O error that pass, as network file systems have them."""

    @wraps(function)
    def patient(*args: P.args, **kwargs: P.kwargs) -> T:
        for pause in PAUSES:
            try:
                return function(*args, **kwargs)
            except Exception as error:
                if getattr(io_failure(error), "errno", None) not in _PASSING:
                    raise
            time.sleep(pause)
        return function(*args, **kwargs)

    return patient


@dataclass(frozen=True)
class LocalFolder:
    root: Path

    @property
    def location(self) -> str:
        return str(self.root)

    @retried
    def read(self, name: str) -> bytes:
        return (self.root / name).read_bytes()

    def open(self, name: str) -> BinaryIO:
        return (self.root / name).open("rb")

    @retried
    def write(self, name: str, content: bytes) -> None:
        target, draft = self.root / name, self.root / SCRATCH / uuid.uuid4().hex
        try:
            _make_folder(draft.parent)
            _make_folder(target.parent)
            with draft.open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)
            _sync(target.parent)
        except OSError as error:
            with suppress(OSError):
                draft.unlink()
            raise OSError(error.errno, error.strerror, str(target)) from None

    def delete(self, names: Iterable[str]) -> None:
        for name in names:
            (self.root / name).unlink(missing_ok=True)

    def stat(self, name: str) -> Stat | None:
        with suppress(FileNotFoundError, NotADirectoryError):
            if S_ISREG((status := os.stat(f"{self.root}/{name}")).st_mode):  # reading a pipe would hang
                return Stat(status.st_size, f"{status.st_size}-{status.st_mtime_ns} {status.st_ctime_ns}")
        return None

    @retried
    def list(self, below: str = "") -> dict[str, Stat]:
        found, seen = {}, set()
        for parent, folders, names in os.walk(self.root / below, onerror=_unless_gone, followlinks=True):
            if (real := os.path.realpath(parent)) in seen:  # a link leads in a circle
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(name for name in folders if not name.startswith((".", "_", "lost+found")))
            prefix = Path(parent).relative_to(self.root).as_posix()
            for name in names if prefix == "." else (f"{prefix}/{name}" for name in names):
                if status := self.stat(name):
                    found[name] = status
        return found

    @contextmanager
    def lock(self, guarded: str, patience: float) -> Iterator[Writer]:
        _make_folder((self.root / LOCK).parent)
        with ExitStack() as held:
            try:
                is_held = held.enter_context(exclusive(self.root / LOCK, patience))
            except TimeoutError:
                raise busy(self) from None
            yield _LocalWriter(self, is_held)


@contextmanager
def exclusive(path: Path, patience: float = -1) -> Iterator[Callable[[], bool]]:
    """Hold a lock that does not outlast this process, or raise TimeoutError. Gives whether it still holds.

    Where the file system has no flock, a lease takes its place: a plain marker would stay after a kill.
    """
    from filelock import FileLock, SoftFileLease

    held: AbstractContextManager[object]
    try:
        held, lease = FileLock(path, fallback_to_soft=False).acquire(timeout=patience), None
    except OSError as error:
        if error.errno not in _NO_FLOCK:
            raise
        lease = SoftFileLease(f"{path}.lease", lease_duration=LEASE, thread_local=False)
        held = lease.acquire(timeout=patience)

    def is_held() -> bool:
        with suppress(FileNotFoundError):
            return lease is None or str(lease.token) in Path(lease.lock_file).read_text()
        return False

    with held:
        yield is_held


@dataclass(frozen=True)
class _LocalWriter:
    folder: LocalFolder
    is_held: Callable[[], bool]

    def confirm(self) -> None:
        if not self.is_held():
            raise busy(self.folder)

    def commit(self, name: str, content: bytes) -> None:
        self.confirm()
        self.folder.write(name, content)


def busy(folder: Folder) -> BusyError:
    return BusyError(f"{folder.location}: another run is writing there. Try again once it has ended.")


def _unless_gone(error: OSError) -> None:
    if not isinstance(error, FileNotFoundError):
        raise error


def _make_folder(path: Path) -> None:
    if not path.is_dir():
        _make_folder(path.parent)
        path.mkdir(exist_ok=True)
        _sync(path.parent)


def _sync(folder: Path) -> None:
    """Make a folder's entries outlast a loss of power, on systems that can."""
    with suppress(OSError):
        handle = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)
