"""Reading text as people save it, and writing so that nothing is left half done."""

from __future__ import annotations

import codecs
import csv
import io
import os
import re
import shutil
import tomllib
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

from epicontrol.core.errors import InputError, quoted, unknown_name

PathLike: TypeAlias = str | os.PathLike[str]

MAX_TOML_BYTES = 5_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_bytes(path: PathLike, limit: int) -> bytes:
    """Return a file's content, refusing one of more than ``limit`` bytes."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"{quoted(path)} is not a path", "Give the name of a file.")
    try:
        with open(path, "rb") as stream:
            # A pipe has no size, so the read is bounded too.
            too_large = os.fstat(stream.fileno()).st_size > limit
            data = b"" if too_large else stream.read(limit + 1)
    except FileNotFoundError:
        raise InputError("no such file", _near_file(Path(path)), str(path)) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read ({reason})", "Give a readable file.", str(path)) from None
    if too_large or len(data) > limit:
        raise InputError(f"larger than the limit of {limit / 1e6:g} MB", "Give a smaller file.", str(path))
    return data


def _near_file(path: Path) -> str:
    hint = unknown_name("file", path.name, (other.name for other in path.parent.glob("*"))).remedy
    return hint if hint.startswith("Did") else "Check the path."


def marked_encoding(data: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return None


def read_text(path: PathLike, limit: int) -> str:
    """Return a file's text with plain line ends. What is not Unicode is read as Windows-1252."""
    data = read_bytes(path, limit)
    marked = marked_encoding(data)
    for encoding in [marked] if marked else ["utf-8", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and _is_mostly_utf8(data):
                line = data.count(b"\n", 0, error.start) + 1
                remedy = "Retype that line, and save the file as UTF-8."
                raise InputError(f"line {line} is not UTF-8, and the rest is", remedy, str(path)) from None
            continue
        if encoding == "cp1252" and (odd := re.search(r'(?m)^[ \t"]*([À-ÿ]+)[\d_"]*[ \t]*=', text)):
            cause = f"not UTF-8, and the name {quoted(odd[1])} may be Greek or Cyrillic in another code page"
            raise InputError(cause, "Save it as UTF-8.", str(path))
        if "\0" not in text:
            return re.sub(r"\r+\n|\r", "\n", text).lstrip("\ufeff").rstrip("\x1a")
    raise InputError("not text in a known encoding", "Save it as UTF-8.", str(path))


def _is_mostly_utf8(data: bytes) -> bool:
    text = data.decode(errors="replace")
    return len(re.findall(r"[^\x00-\x7f\ufffd]", text)) >= text.count("\ufffd")


def read_toml(path: PathLike) -> dict[str, Any]:
    """Return the content of a TOML file."""
    text = re.sub("[\xa0\u202f]", " ", read_text(path, MAX_TOML_BYTES))  # no-break spaces come with pasting
    try:
        return tomllib.loads(_quote_unicode_keys(text))
    except RecursionError:
        raise InputError("nested too deeply", "Remove the extra brackets.", str(path)) from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}", _toml_remedy(text, str(error)), str(path)) from None


def _quote_unicode_keys(text: str) -> str:
    """Allow ``β = 0.3``, which TOML 1.0 wants as ``"β" = 0.3``."""

    def quote(match: re.Match[str]) -> str:
        key = match["key"]
        return match[0] if key is None or key.isascii() else f'{match["indent"]}"{key}"'

    pattern = r"(?s:\"\"\".*?\"\"\"|'''.*?''')|^(?P<indent>[ \t]*)(?P<key>\w+)(?=[ \t]*=)"
    return re.sub(pattern, quote, text, flags=re.MULTILINE)


def _toml_remedy(text: str, message: str) -> str:
    lines = text.split("\n")
    found = re.search(r"line (\d+)", message)
    line = lines[min(int(found[1]), len(lines)) - 1].strip() if found else ""
    hints = (
        (r"[“”‘’]", "Replace the curly quotes with straight ones."),
        (r"\\[a-zA-Z]{2}", "Write names without LaTeX's backslash, and paths with '/'."),
        (r"^```", "Remove the code fence."),
        (r"=\s*[−–]", "Replace the typographic minus with '-'."),
        (r"=\s*(#.*)?$", "Give the key a value."),
        (r"=\s*-?\d+,\d+\s*(#.*)?$", "Write decimals with a point."),
        (r"=\s*-?(\.\d+|\d+\.)\s*(#.*)?$", "Write a digit on both sides of the point, as in 0.5."),
        (r"^\w+'+\s*=", "Name the state alone, without the prime."),
        (r"^[^=]*[^\x00-\x7f\w]", "If that is not what you typed, save the file as UTF-8."),
        (r"=\s*[^\s\"'\[{]", 'Put text and expressions in quotes, as in gamma = "1/14".'),
    )
    hint = next((hint for pattern, hint in hints if re.search(pattern, line)), None)
    if "overwrite" in message or "twice" in message:
        hint = "Give each key and table once."
    hint = hint or "Check the quotes, commas and brackets there and on the line before."
    return f"The line reads {quoted(line)}. {hint}" if line else hint


def check_writable(path: PathLike) -> None:
    """Refuse, before any long work, a path that cannot be a file."""
    if not isinstance(path, str | os.PathLike) or "\0" in str(path):
        raise InputError(f"{quoted(path)} is not a path", "Give the name of a file.")
    if os.path.isdir(Path(path)):
        raise InputError("is a folder", "Give the name of a file.", str(path))
    folder = next(parent for parent in Path(path).absolute().parents if os.path.exists(parent))
    if not os.path.exists(path) and not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot be written in {folder}", "Choose another path.", str(path))


def write_file(path: PathLike, content: str | bytes) -> Path:
    """Write a file in one step, so that an interruption leaves the old one whole."""
    check_writable(path)
    data = content.encode("utf-8", "replace") if isinstance(content, str) else content
    target = Path(os.path.realpath(path))
    try:
        if Path(path).exists() and not Path(path).is_file():
            Path(path).write_bytes(data)  # a pipe or a device must not be replaced
        else:
            _write_whole(target, data)
    except OSError as error:
        raise InputError(f"cannot be written ({error.strerror})", "Choose another path.", str(path)) from None
    return Path(path)


def _write_whole(target: Path, data: bytes) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with open(draft, "xb") as stream:
            stream.write(data)
            stream.flush()
            os.fsync(stream.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def csv_text(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    """Return a table as CSV in which no text cell can be taken for a spreadsheet formula."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(_inert, header))
    writer.writerows(map(_inert, row) for row in rows)
    return stream.getvalue()


def _inert(cell: object) -> object:
    is_formula = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if is_formula else cell


def check_report_path(path: PathLike) -> str:
    """Return the format that a report's name asks for, refusing a name that asks for none."""
    formats = {".html": "html", ".htm": "html", ".tex": "latex", ".md": "markdown", ".json": "json"}
    check_writable(path)
    if (suffix := Path(path).suffix.lower()) not in formats:
        remedy = "End the name in .html, .tex, .md or .json. For a PDF, print the HTML or compile the LaTeX."
        raise InputError(f"{quoted(suffix)} is not a format of reports", remedy, str(path))
    return formats[suffix]
