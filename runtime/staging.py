"""Output files that take their name only when the run has succeeded."""

import os
import shutil
import sys
from pathlib import Path
from typing import BinaryIO

from .errors import InputError

STANDARD_OUTPUT = Path("-")


def part_of(path: Path, run_id: str) -> Path:
    """Where a run writes ``path`` until it has succeeded."""
    real = Path(os.path.realpath(path))
    return real.with_name(f"{real.name[:60]}.{run_id}.part")


class StagedFile:
    """Writes beside ``path`` under a name of the run's, so that a restarted worker finds it again.

    Standard output (``-``), pipes and devices are written directly.
    """

    def __init__(self, path: Path, run_id: str) -> None:
        self.path = Path(os.path.realpath(path))  # write through a link, not over it
        self.part: Path | None = None
        self.file: BinaryIO
        self._borrowed = path == STANDARD_OUTPUT
        try:
            if self._borrowed:
                self.file = sys.stdout.buffer
            elif path.exists() and not path.is_file():
                self.file = path.open("wb")
            elif path.exists() and not os.access(path, os.W_OK):
                raise InputError(f"{path}: cannot write: the file is read-only")
            else:
                self.part = part_of(path, run_id)
                self.part.touch()
                self.file = self.part.open("r+b")
        except OSError as error:
            absent = isinstance(error, FileNotFoundError)
            cause = f'there is no folder "{path.parent}"' if absent else error.strerror
            raise InputError(f"{path}: cannot write: {cause}") from None

    def mark(self) -> int:
        """Flush, and give the place that ``rewind`` returns to: a sink's saved state."""
        self.file.flush()
        return self.file.tell() if self.part else 0

    def rewind(self, mark: int) -> None:
        if self.part:
            if self.file.seek(0, os.SEEK_END) < mark:
                raise OSError(f"{self.part} has lost rows that were written before the restart")
            self.file.seek(mark)
            self.file.truncate()

    def close(self, ok: bool, keep: bool = False) -> Path | None:
        """Put the file in place if ``ok``. Else remove it, or ``keep`` it and give its path."""
        placed = False
        try:
            self._release(ok)
            if ok and self.part:
                if self.path.exists():
                    shutil.copymode(self.path, self.part)
                os.replace(self.part, self.path)
                placed = True
        except OSError:
            if ok:
                raise
        finally:
            if self.part and not placed and not keep:
                self.part.unlink(missing_ok=True)
        return self.part if keep and not placed else None

    def _release(self, ok: bool) -> None:
        if self._borrowed:
            self.file.flush()
            return
        with self.file:
            if ok and self.part:
                self.file.truncate()  # a worker that began again may have written less
