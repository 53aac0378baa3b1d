"""Reads the characters of text pasted from a PDF or a word processor as what they look like."""

_LOOKALIKES = {
    "-": "‐‑‒–—―−﹣－",
    "*": "∗⁎＊✱",
    ".": "·⋅．",
    '"': "“”„",
    "'": "‘’",
    " ": "\t\u00a0\u2002\u2003\u2004\u2005\u2006\u2007\u2008\u2009\u200a\u200b\u202f\u3000\ufeff",
}
_TABLE = {ord(odd): usual for usual, odds in _LOOKALIKES.items() for odd in odds}


def plain(text: str) -> str:
    """The text in plain characters. Its length is kept, so that spans point into the original."""
    return text.translate(_TABLE)
