"""Any text as LaTeX that pdflatex sets without packages."""

import re
import unicodedata
from functools import cache

from multistage._presentation.grid import visible

_ASCII = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # else read as an option of the \\ before them
    **{char: f"${char}$" for char in "<>"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "`": r"\textasciigrave{}",
    "'": r"\textquotesingle{}",
    "|": r"\textbar{}",
    "~": r"$\sim$",
    '"': r'\texttt{"}',
}
# Half of pylatexenc's table needs other packages. These letters and symbols do not.
_WITHOUT_PACKAGES = re.compile(
    "[\xa0-\u0148\u014a-\u017e\u02bc\u0391-\u03ce\u2000-\u2010\u2012-\u2030\u2039\u203a"
    "€™←→\u2212√∞≈≠≤≥]"
)
_SPELLINGS = {
    "\u02bb": "`",
    "\u2011": r"\mbox{-}",
    "\u202f": r"\,",
    "\u3000": r"\enspace{}",
    # Pylatexenc puts the bar of these letters above them, which makes other letters.
    "ħ": r"$\hbar$",
    "Ħ": r"\mbox{\rlap{\raisebox{0.6ex}{--}}H}",
    "Ŧ": r"\mbox{\rlap{\raisebox{0.1ex}{--}}T}",
    "ŧ": r"\mbox{\rlap{\raisebox{-0.1ex}{--}}t}",
}
# LaTeX's default encoding lacks these, but every installation can switch to T1 for one letter.
_IN_T1 = re.compile(r"\\(k|dh|dj|ng|th|guil\w+|quote\w+base)\b", re.IGNORECASE)
# Pylatexenc lacks the letters of Vietnamese, Romanian and pinyin, so we build them from parts.
_ACCENTS = {
    "\u0300": "`", "\u0301": "'", "\u0302": "^", "\u0303": "~", "\u0304": "=", "\u0306": "u",
    "\u0307": ".", "\u0308": '"', "\u0309": "textcommaabove", "\u030a": "r", "\u030c": "v",
    "\u0323": "d", "\u0326": "textcommabelow", "\u0327": "c", "\u0328": "k", "\u0331": "b",
}  # fmt: skip
_HORN = "\u031b"
_LONG_WORD = 14


def escape(text: str, *, breakable: bool = False) -> str:
    """Escape text. If `breakable`, a line may end inside a word too long for a narrow column."""
    words = []
    for word in printable(text).split(" "):
        letters = [_letter(char) for char in word]
        if breakable and len(word) > _LONG_WORD:
            chunks = ["".join(letters[i : i + 4]) for i in range(0, len(letters), 4)]
            words.append("\\linebreak[0]".join(chunks))
        else:
            words.append("".join(letters))
    code = re.sub(r"(?<=\w)\\textquotesingle{}(?=\w)", "'", " ".join(words))  # apostrophes
    return re.sub("-(?=-)", "-{}", code)


def printable(text: str) -> str:
    """Name each character that has no glyph by its code point, so that levels stay distinct."""
    composed = unicodedata.normalize("NFC", visible(text))
    return "".join(char if _letter(char) else f"[U+{ord(char):04X}]" for char in composed)


@cache
def _letter(char: str) -> str:
    """The character's LaTeX, which is empty if it has none."""
    if char.isascii():
        return _ASCII.get(char, char)
    code = _SPELLINGS.get(char) or _from_table(char) or _from_parts(char)
    return rf"{{\fontencoding{{T1}}\selectfont{code}}}" if _IN_T1.search(code) else code


def _from_table(char: str) -> str:
    from pylatexenc.latexencode import get_builtin_uni2latex_dict

    code = _WITHOUT_PACKAGES.match(char) and get_builtin_uni2latex_dict().get(ord(char))
    return f"{{{code}}}" if code else ""


def _from_parts(char: str) -> str:
    base, *marks = list(unicodedata.normalize("NFD", char))
    accents = [mark for mark in marks if mark != _HORN]
    code = base if base.isascii() else _from_table(base)
    if not (code and base.isalpha() and base < "\u0180" and set(accents) <= set(_ACCENTS)):
        return ""
    if base in "ij" and any("BELOW" not in unicodedata.name(mark) for mark in accents):
        code = f"\\{base}"  # without its dot
    for accent in accents:
        code = f"\\{_ACCENTS[accent]}{{{code}}}"
    return code + "\\kern-0.12em{'}" * (_HORN in marks)
