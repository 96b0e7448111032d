"""What the text formats share: encodings, and rows of numbers."""

import codecs
import re
from typing import NamedTuple

import numpy as np

from ....runtime.arrays import Array
from .faults import Damaged

UTF16_MARKS = codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE
LINES_AT_ONCE = 2**16  # a word takes ten times more memory as a Python object than as a number


def from_utf16(contents: bytes) -> bytes:
    """The contents in UTF-8 if they start with a UTF-16 byte-order mark; otherwise unchanged."""
    is_wide = contents.startswith(UTF16_MARKS)
    return contents.decode("utf-16", "replace").encode() if is_wide else contents


def as_ascii(contents: bytes) -> bytes:
    """The text in ASCII, with spaces for tabs and with Unix line ends."""
    # Other bytes occur only in names, comments and a byte-order mark, so they can be dropped.
    text = from_utf16(contents).replace(b"\r\n", b"\n")
    return text.translate(bytes.maketrans(b"\t\r", b" \n"), bytes(range(128, 256)) + b"\x1a")


def without_comments(text: bytes) -> bytes:
    """The text without comments, blank lines and indents."""
    return re.sub(rb"\n[ \n]+", b"\n", re.sub(rb"#.*", b"", text)).lstrip()


def numbers_in(words: list[bytes]) -> Array:
    """The numbers that these words spell."""
    try:
        return np.fromiter(map(float, words), float, len(words))
    except ValueError:
        word = next(word for word in words if not _is_number(word)).decode("ascii", "replace")
        hint = " (decimals need a point, not a comma)" if "," in word else ""
        raise Damaged(f"it has {word[:30]!r} in place of a number{hint}") from None


def _is_number(word: bytes) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True


class Rows(NamedTuple):
    """Lines of numbers. Line k is numbers[starts[k] : ends[k]]."""

    numbers: Array
    starts: Array
    ends: Array

    @classmethod
    def of(cls, lines: list[bytes]) -> "Rows":
        """The numbers on these lines."""
        numbers = [np.empty(0)]
        lengths: list[int] = []
        for first in range(0, len(lines), LINES_AT_ONCE):
            chunk = lines[first : first + LINES_AT_ONCE]
            lengths += map(len, map(bytes.split, chunk))
            numbers.append(numbers_in(b" ".join(chunk).split()))
        ends = np.cumsum([0, *lengths])
        return cls(np.concatenate(numbers), ends[:-1], ends[1:])

    def check_lengths(self, places: Array, name: str) -> None:
        """Raise if line k ends before index places[k] of `numbers`.

        `name` says what a line describes, such as "vertex", for the message.
        """
        if (short := places > self.ends).any():
            raise Damaged(f"the line of {name} {short.argmax() + 1:,} is cut short")
