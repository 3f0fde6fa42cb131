"""Any text as LaTeX that pdflatex sets without packages, and a guess at its width."""

import re
import unicodedata

from multistage._presentation.grid import visible


def _pairs(table: str) -> dict[str, str]:
    """Read entries that are a character followed by its LaTeX."""
    return {entry[0]: entry[1:] for entry in table.split()}


_MATH = _pairs(
    "\u03b1alpha βbeta \u03b3gamma δdelta εvarepsilon ζzeta ηeta θtheta \u03b9iota κkappa λlambda "
    "μmu \u03bdnu ξxi πpi \u03c1rho ςvarsigma \u03c3sigma τtau \u03c5upsilon φvarphi χchi ψpsi "
    "ωomega ΓGamma ΔDelta ΘTheta ΛLambda ΠPi ΣSigma ΦPhi ΨPsi ΩOmega µmu "
    "≤leq ≥geq ≠neq ±pm \u00d7times ∞infty →rightarrow ≈approx ~sim"
)
_COMMANDS = _pairs(
    "\\textbackslash ^textasciicircum `textasciigrave 'textquotesingle |textbar "
    "ßss æae ÆAE œoe ŒOE øo ØO łl ŁL \u0131i £pounds €texteuro ¥textyen °textdegree §S …dots "
    "\u2013textendash —textemdash \u2018textquoteleft \u2019textquoteright "
    "“textquotedblleft ”textquotedblright ¡textexclamdown ¿textquestiondown ªtextordfeminine "
    "ºtextordmasculine ·textperiodcentered •textbullet ©textcopyright ®textregistered ¢textcent "
    "½textonehalf ¼textonequarter ¾textthreequarters ‰textperthousand ™texttrademark †dag ‡ddag"
)
# LaTeX's default encoding lacks these, but every installation can switch to T1 for one letter.
_IN_T1 = _pairs(
    "đdj ĐDJ ðdh ÐDH þth ÞTH ŋng ŊNG «guillemetleft »guillemetright „quotedblbase "
    "\u201aquotesinglbase \u2039guilsinglleft \u203aguilsinglright"
)
_BARRED = [("Ħ", "H", 0.6), ("Ŧ", "T", 0.1), ("ŧ", "t", -0.1)]
_SYMBOLS = {
    **{char: f"\\{char}" for char in "&%$#_{}"},
    **{char: f"{{{char}}}" for char in "[]*"},  # else read as an option of the \\ before them
    **{char: f"$\\{name}$" for char, name in _MATH.items()},
    **{char: f"\\{name}{{}}" for char, name in _COMMANDS.items()},
    **{char: f"\\UseTextSymbol{{T1}}{{\\{name}}}" for char, name in _IN_T1.items()},
    **{char: f"\\mbox{{\\rlap{{\\raisebox{{{up}ex}}{{--}}}}{base}}}" for char, base, up in _BARRED},
    **dict.fromkeys("\xa0\u2007", "~"),
    **dict.fromkeys("\u2009\u200a\u202f", "\\,"),
    **dict.fromkeys("\u2002\u2003\u2004\u2005\u2006\u2008\u3000", "\\enspace{}"),
    **_pairs(
        "\u2010- \u2011\\mbox{-} \u02bb` \u02bc' ¹$^1$ ħ$\\hbar$ ĳij ĲIJ ŀl$\\cdot$ ĿL$\\cdot$"
    ),
    **_pairs('<$<$ >$>$ \u2212$-$ ²$^2$ ³$^3$ "\\texttt{"}'),
}
_ACCENTS = _pairs(
    "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv "
    "\u0309textcommaabove \u0323d \u0326textcommabelow \u0327c \u0328UseTextAccent{T1}{\\k} \u0331b"
)
_HORN = "\u031b"
_BELOW = "\u0323\u0326\u0327\u0328\u0331"
# Widths in Computer Modern, in em, rounded up. Any other character counts as 1.03.
_WIDTHS = {
    char: width
    for chars, width in [
        ("il.,:;![]|", 0.28),
        ("fj -", 0.34),
        ("rst()I", 0.40),
        ("cez", 0.45),
        ("ago0123456789*/$_{}\\^`'?", 0.50),
        ('bdhknpquvxyJS"', 0.56),
        ("wBCEFLPTZ", 0.73),
        ("ADGHKNOQRUVXY=+<>~&\u2212", 0.79),
        ("m%#", 0.84),
    ]
    for char in chars
}
_LONG_WORD = 14


def escape(text: str, *, breakable: bool = False) -> str:
    """Escape text. If `breakable`, a line may end inside a word too long for a narrow column."""
    words = []
    for word in _printable(text).split(" "):
        letters = [_letter(char) or "" for char in word]
        if breakable and len(word) > _LONG_WORD:
            chunks = ["".join(letters[i : i + 4]) for i in range(0, len(letters), 4)]
            words.append("\\linebreak[0]".join(chunks))
        else:
            words.append("".join(letters))
    code = re.sub(r"(?<=\w)\\textquotesingle{}(?=\w)", "'", " ".join(words))  # apostrophes
    return re.sub("-(?=-)", "-{}", code)


def measure(text: str) -> float:
    """The width of the text in em, erring on the wide side."""
    return sum(_WIDTHS.get(char, 1.03) for char in _printable(text))


def _printable(text: str) -> str:
    """Name each character that has no glyph by its code point, so that levels stay distinct."""
    text = visible(text)
    if text.isascii():
        return text
    composed = unicodedata.normalize("NFC", text)
    return "".join(char if _letter(char) else f"[U+{ord(char):04X}]" for char in composed)


def _letter(char: str) -> str | None:
    if char in _SYMBOLS or char.isascii():
        return _SYMBOLS.get(char, char)
    base, *accents = list(unicodedata.normalize("NFD", char))
    horn = "\\kern-0.12em{'}" * (_HORN in accents)  # of Vietnamese, beside its letter
    accents = [mark for mark in accents if mark != _HORN]
    is_letter = base.isalpha() and (base.isascii() or base in _COMMANDS)
    if not (is_letter and all(mark in _ACCENTS for mark in accents)):
        return None
    base = _SYMBOLS.get(base, base)
    if base in "ij" and not set(accents) <= set(_BELOW):
        base = f"\\{base}"  # without its dot
    for accent in accents:
        base = f"\\{_ACCENTS[accent]}{{{base}}}"
    return base + horn
