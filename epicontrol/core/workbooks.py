"""Opening a workbook or an archive without letting it exhaust the memory."""

from __future__ import annotations

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from epicontrol.core.errors import EpicontrolError, InputError

#: How an xlsx or ods file starts, and how an xls file does.
MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


class Workbook:
    """An xlsx, xls or ods file of up to ``limit`` bytes unpacked; ``check`` refuses a sheet's extent."""

    def __init__(self, data: bytes, limit: int, check: Callable[[int, int], None]) -> None:
        from python_calamine import CalamineWorkbook

        with unpacking():
            if data.startswith(b"PK"):
                _check_extent(zipfile.ZipFile(io.BytesIO(data)), limit, check)
            self._book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        self.names: list[str] = self._book.sheet_names

    def rows(self, name: str) -> list[list[Any]]:
        """Return the cells of a sheet, from A1 on."""
        with unpacking():
            return self._book.get_sheet_by_name(name).to_python(skip_empty_area=False)


@contextmanager
def unpacking() -> Iterator[None]:
    """Turn whatever a damaged file raises into an `InputError`."""
    try:
        yield
    except (EpicontrolError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic of the workbook reader is not an Exception
        is_archive = isinstance(error, gzip.BadGzipFile | zlib.error | EOFError)
        kind = "archive" if is_archive else "workbook or archive"
        cause = f"the {kind} is damaged or has a password ({str(error)[:80]})"
        raise InputError(cause, "Download or save it again.") from None


def check_unpacked(size: int, limit: int) -> None:
    """Refuse an archive that unpacks to more than ``limit`` bytes."""
    if size > limit:
        raise InputError(f"unpacked, it is larger than the limit of {limit / 1e6:g} MB", "Split the file.")


def _check_extent(archive: zipfile.ZipFile, limit: int, check: Callable[[int, int], None]) -> None:
    """A sheet is held as a full grid, so one stray cell far away would exhaust the memory."""
    check_unpacked(sum(member.file_size for member in archive.infolist()), limit)
    for name in archive.namelist():
        if "worksheets/" in name and name.endswith(".xml"):
            text = archive.read(name)
            if far := set(re.findall(rb' r="([A-Z]{2,3})\d+"[^>/]*>', text)):
                letters = max(far, key=lambda word: (len(word), word))
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                check(max(map(int, re.findall(rb' r="[A-Z]+(\d{1,9})"[^>/]*>', text)), default=0), width)
