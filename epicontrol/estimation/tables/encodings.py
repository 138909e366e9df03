"""From the bytes of a text file to UTF-8, through the code page in which it was saved."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Sequence
from functools import cache

from epicontrol.core.errors import InputError, quoted
from epicontrol.core.files import marked_encoding

_SAMPLE = 1_000_000
# Excel saves Western text in the first three: as CSV, CSV (MS-DOS) and CSV (Macintosh).
_LATIN = ("cp1252", "cp850", "mac_roman", "cp1250")
_OTHERS = (
    "cp1251",
    "cp1253",
    "cp1254",
    "cp1255",
    "cp1256",
    "cp1257",
    "cp874",
    "cp932",
    "gbk",
    "cp949",
    "big5",
)
# The first bytes of the characters in everyday use, and the code page's standard part, which holds them.
_EAST_ASIAN = {
    "cp949": ("euc_kr", range(0xB0, 0xC9)),
    "gbk": ("gb2312", range(0xB0, 0xD8)),
    "cp932": ("shift_jis", (0x82, 0x83, *range(0x88, 0x99))),
    "big5": ("big5", range(0xA4, 0xC7)),
}
_LETTERS = "à-åç-ïñ-öø-üßæœÀ-ÅÇ-ÏÑ-ÖØ-ÜÆ"
_CENTRAL = "ąćčďęěłńňőřśšťůűýźżžăşţĆČŁŘŚŠŹŻŽ"
_SIGNS = "\xa0°ºªµ²³½©®§€£±×·«»–—‘’“”„…‰¿¡"
_NOT_CYRILLIC = "[a-z][а-яА-Я]|[а-я][a-zА-Я]|[^\0-\x7fа-яёіїєА-ЯЁІЇЄ№«»–—\xa0]"


def as_utf8(data: bytes, encoding: str | None, words: Sequence[str], notices: list[str]) -> bytes:
    """Return text as UTF-8 with plain line ends. ``words`` are some that the user expects in it."""
    encoding = encoding or marked_encoding(data)
    if encoding is not None:
        try:
            data = data.decode(encoding).encode()
        except (ValueError, LookupError):
            remedy = "Give its encoding, as in encoding='cp1252', or save it as UTF-8."
            raise InputError(f"it is not text in the encoding {quoted(encoding)}", remedy) from None
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = _decoded(data, words, notices).encode()
    data = data.replace(codecs.BOM_UTF8, b"").rstrip(b"\x1a\0")
    if data.count(b"\0", 0, _SAMPLE) > max(2, min(len(data), _SAMPLE) / 1000):
        raise InputError("it is not a table of text or a workbook", "Save it as CSV or xlsx.")
    data = data.replace(b"\0", b" ")
    if b"\r" in data:
        data = data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data


def _decoded(data: bytes, words: Sequence[str], notices: list[str]) -> str:
    """A file does not mark its code page: an unusual one is shown by the user's words, or reported."""
    foreign = b"\n".join(line for line in data[:_SAMPLE].splitlines() if not line.isascii())
    stray = len(re.findall("[\udc80-\udcff]", foreign.decode("utf-8", "surrogateescape")))
    if 2 * stray < len(re.findall(rb"[\x80-\xff]", foreign)) and stray < 10:  # UTF-8 with a pasted character
        text = data.decode("utf-8", "surrogateescape")
        return re.sub(
            "[\udc80-\udcff]", lambda byte: bytes([ord(byte[0]) % 256]).decode("cp1252", "replace"), text
        )
    sample = cache(lambda page: foreign.decode(page, "replace"))
    wanted = [word.strip().casefold() for word in words if not word.isascii()]
    for page in (*_LATIN, *_OTHERS):
        if wanted and all(word in sample(page).casefold() for word in wanted):
            return data.decode(page, "replace")
    if _reads_well(sample("cp1252"), "cp1252"):
        return data.decode("cp1252", "replace")
    name = _east_asian(sample) or next((page for page in _LATIN[1:] if _reads_well(sample(page), page)), None)
    name = name or ("cp1252" if re.search(_NOT_CYRILLIC, sample("cp1251")) else "cp1251")
    if found := re.search(r"[^\s,;]{0,12}[^\0-\x7f][^\s,;]{0,12}", sample(name)):
        notices.append(f"it was read as {name}, giving {quoted(found[0])}; if wrong, give encoding")
    return data.decode(name, "replace")


def _east_asian(sample: Callable[[str], str]) -> str | None:
    """Return the code page in which the text is words of common Korean, Chinese or Japanese characters."""
    shares = {}
    for name, (standard, leads) in _EAST_ASIAN.items():
        signs = re.findall(r"[^\0-\x7f\u3000-\u303f\uff01-\uff5e]", sample(name)[:20_000])
        if "\ufffd" not in signs and re.search(r"[\u3040-\ud7af]{2}", sample(name)):
            common = sum(sign.encode(standard, "replace")[0] in leads for sign in signs)
            shares[name] = common / max(len(signs), 1)
    # Korean's bytes are a part of Chinese's, so of equals the first is taken.
    best = max(shares, key=shares.__getitem__, default=None)
    return best if best and shares[best] >= 0.8 else None


def _reads_well(text: str, encoding: str) -> bool:
    letters = _LETTERS + _CENTRAL * (encoding == "cp1250")
    odd = rf"[^\0-\x7f{letters}{_SIGNS}]|[a-z][À-Ü]|[{letters}]{{4}}|[a-zA-Z][^\0-\x7f{letters}’\xa0–—][a-z]"
    return not re.search(rf"{odd}|\B[–—][a-z]", text)
