"""Text that stays text in LaTeX and Markdown."""

from __future__ import annotations

import re
import unicodedata

GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi "
    "chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
).split()
_SIGNS = (
    "≤leq ≥geq ≠neq ≈approx ±pm ×times ·cdot →to ←leftarrow ⇒Rightarrow ⇔Leftrightarrow ∞infty ∫int ∑sum "
    "∂partial ∈in √surd ∠angle ∇nabla ‖Vert ≡equiv ∼sim ′prime ✓surd ✗times ϵepsilon ϕphi ςvarsigma µmu"
).split()
_SPECIAL = {sign: "\\" + sign for sign in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\textquotedbl{}",
    "`": r"\textasciigrave{}",
    "[": "{[}",  # after a line break, a bracket would open an option
    "]": "{]}",
    "*": "{*}",
    "−": r"\ensuremath{-}",
}
_SAFE = "–—‘’“”…°§€£ºª«»¿¡ßæÆøØœŒłŁ•"
_SAFE_ACCENTS = "\u0300\u0301\u0302\u0303\u0308\u030a\u030c\u0327"


def greek_name(letter: str) -> str | None:
    """Return the LaTeX name of a Greek letter."""
    found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, ""))
    name = found and found[2].replace("LAMDA", "LAMBDA")
    name = name and (name.lower() if letter.islower() else name.title())
    return name if name in GREEK else None


def printable(text: str) -> str:
    """Replace control characters, which would act on a terminal or break a line, with spaces."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def latex_text(text: str) -> str:
    r"""Return text for pdfLaTeX. A character that it has no glyph for shows as its code point.

    >>> print(latex_text(r"\input{x}, β ≤ 5 %"))
    \textbackslash{}input\{x\}, \ensuremath{\beta} \ensuremath{\leq} 5 \%
    """
    return "".join(map(_latex_character, unicodedata.normalize("NFC", printable(text)))).replace("--", "-{}-")


def _latex_character(letter: str) -> str:
    if letter in _SPECIAL or letter.isascii() or letter in _SAFE:
        return _SPECIAL.get(letter, letter)
    command = greek_name(letter) or next((sign[1:] for sign in _SIGNS if sign[0] == letter), None)
    if command:
        return rf"\ensuremath{{\{command}}}"
    kind, *codes = unicodedata.decomposition(letter).split() or [""]
    if kind in ("<super>", "<sub>"):
        inner = latex_text("".join(chr(int(code, 16)) for code in codes))
        return rf"\text{'superscript' if kind == '<super>' else 'subscript'}{{{inner}}}"
    base, *accents = list(unicodedata.normalize("NFD", letter))
    if base.isascii() and len(accents) == 1 and accents[0] in _SAFE_ACCENTS and ord(letter) < 0x180:
        return letter
    return f"{{[}}U+{ord(letter):04X}{{]}}"


def markdown_text(text: str) -> str:
    """Return text that no Markdown reader takes for markup, mathematics or HTML."""
    shown = printable(text).replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    shown = re.sub(r"([\\`*_\[\]|$~#{}])", r"\\\1", shown)
    return re.sub(r"^(\s*(?:\d+(?=[.)] ))?)([-+=](?=[-+= ]|$)|(?<=\d)[.)])", r"\1\\\2", shown)
