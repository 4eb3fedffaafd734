"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from contextlib import suppress
from pathlib import Path

from wgpfr_bayes.errors import InputError

ANY_MAY_WRITE = 0o222


def replace_file(path: Path, contents: bytes) -> None:
    """Whatever stops this, the path holds the earlier file or the new one, whole."""
    try:
        _replace(Path(os.path.realpath(path)), contents)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot save to {str(path)!r}: {getattr(error, 'strerror', None) or error}. Choose a "
            "valid file name, in a folder that exists, has room and may be written to."
        ) from None


def _replace(target: Path, contents: bytes) -> None:
    if exists := target.exists():
        if not target.is_file():
            raise OSError("it is not a file")
        # Renaming asks only for the folder's permission, and `access` always says yes to root.
        if not (os.access(target, os.W_OK) and target.stat().st_mode & ANY_MAY_WRITE):
            raise PermissionError("the file is write-protected")
    partial = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        with partial.open("xb") as file:
            if exists:
                shutil.copymode(target, partial)
            file.write(contents)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, target)
    finally:
        with suppress(OSError):
            partial.unlink()
