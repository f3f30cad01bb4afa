"""From a path or URL to the folder there."""

import os
import re
from pathlib import Path

from cpstream.core.errors import InputError
from cpstream.io.credentials import holds_secret, without_secrets
from cpstream.io.storage.folder import Folder, LocalFolder


def open_folder(location: str | os.PathLike[str]) -> Folder:
    location = os.fspath(location)
    if "://" not in location:
        return LocalFolder(Path(location).expanduser().resolve())
    if not location.startswith("s3://") or holds_secret(location):
        raise InputError(
            f"{without_secrets(location)}: give a local path, or a URL such as s3://BUCKET/PREFIX."
        )
    try:
        from cpstream.io.storage.s3 import S3Folder
    except ModuleNotFoundError:
        raise InputError(f"{location}: s3:// needs cpstream's extra 's3': pip install botocore") from None
    return S3Folder(location.rstrip("/"))


def absolute(given: str) -> str:
    """An input or output as it is named from any working folder."""
    if database := re.fullmatch(r"((?:sqlite|duckdb):///)(.+)", given):
        return database[1] + os.path.abspath(os.path.expanduser(database[2]))
    return given if re.search(r"://|^env:\w+$", given) else os.path.abspath(os.path.expanduser(given))
