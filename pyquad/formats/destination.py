"""Writing a file so that a failure leaves what was there before."""

import errno
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyquad.errors import InputError, PyquadError

_NO_ROOM = errno.ENOSPC, errno.EDQUOT, errno.EFBIG
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def check_destination(path: str | os.PathLike[str]) -> Path:
    """Give the file that a path leads to, or say why none can be written there."""
    if str(path) == "-":
        raise InputError("This cannot go to standard output: give -o a file's name.")
    file = Path(path).resolve()
    if file.exists() and not file.is_file():
        raise InputError(f"{path} is a folder, a pipe or a device: give a file's name.")
    if not file.parent.is_dir():
        raise InputError(f"There is no folder {Path(path).parent} to write {file.name} in.")
    return file


@contextmanager
def replacing(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Give a path of the same name to write to, which takes the file's place on success."""
    file = check_destination(path)
    with (
        tempfile.TemporaryDirectory(prefix=".pyquad-", dir=file.parent) as folder,
        _removed_if_ended(folder),
    ):
        draft = Path(folder, Path(path).name)
        try:
            yield draft
        except OSError as error:
            if error.errno not in _NO_ROOM:
                raise
            raise PyquadError(
                f"{path} could not be written: {os.strerror(error.errno)}."
            ) from error
        if file.exists():
            shutil.copymode(file, draft)
        draft.replace(file)


@contextmanager
def _removed_if_ended(folder: str) -> Iterator[None]:
    """Remove a folder before a signal ends the process, which would run no `finally` block.

    A program that handles the signal itself is left to do so, and only the main thread can.
    """

    def remove_and_end(number: int, frame: object) -> None:
        shutil.rmtree(folder, ignore_errors=True)
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    taken = [
        number for number in _ENDINGS if is_main and signal.getsignal(number) == signal.SIG_DFL
    ]
    for number in taken:
        signal.signal(number, remove_and_end)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
