"""Where a table comes from, and its bytes as text."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from ebusdata.errors import InputError

MAX_BYTES = 2 * 10**9
SAVE_AS_UTF8 = 'Save the file as "CSV UTF-8".'

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_BINARY = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "a gzip archive",
    b"SQLite format": "a database",
    b"%PDF": "a PDF",
}
_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_WESTERN_LETTERS = re.compile("[À-ÖØ-öø-ÿŒœŠšŽž]{1,3}")
_WESTERN_SIGNS = re.compile("[\xa0°ºª²€«»\u2013\u2014\u2018\u2019\u201c\u201d]{1,2}")


@dataclass(frozen=True)
class Source:
    """The bytes of a table, and what messages call it."""

    name: str
    content: bytes
    header_row: int = 1
    """What messages call the first line."""

    @classmethod
    def of_file(cls, path: Path | str) -> "Source":
        path = Path(path)
        try:
            if path.stat().st_size > MAX_BYTES:
                raise InputError(f"{path}: larger than the limit of {MAX_BYTES / 1e9:g} GB. Cut it down.")
            return cls(str(path), path.read_bytes())
        except OSError as error:
            raise InputError(f"{path}: cannot be read ({error.strerror}). Check the path.") from None

    @classmethod
    def of_frame(cls, name: str, table: pd.DataFrame) -> "Source":
        """A table in memory, to be checked like a file. Its header counts as row 1."""
        return cls(name, table.to_csv(index=False).encode())


@dataclass(frozen=True)
class Decoded:
    text: str
    guessed_encoding: str | None = None
    """Set where the bytes do not say how they are encoded."""
    doubtful: bool = False
    """The guess is too weak to rest an id on."""


def decode(source: Source) -> Decoded:
    content = source.content
    for signature, kind in _BINARY.items():
        if content.startswith(signature):
            raise InputError(f"{source.name}: this is {kind}, not a text table. {SAVE_AS_UTF8}")
    if wide := _wide_encoding(content):
        try:
            return Decoded(content.decode(wide))
        except UnicodeDecodeError:
            raise InputError(f"{source.name}: broken {wide.upper()} text. {SAVE_AS_UTF8}") from None
    try:
        return Decoded(content.decode("utf-8-sig"))
    except UnicodeDecodeError:
        return _guess_code_page(content)


def _wide_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each letter of the header.
    head = content[:16]
    if len(head) >= 4 and not any(head[1::2]):
        return "utf-16-le"
    if len(head) >= 4 and not any(head[::2]):
        return "utf-16-be"
    return None


def _guess_code_page(content: bytes) -> Decoded:
    text = content.decode("utf-8-sig", "surrogateescape")
    strays = [_looks_western(text, stray) for stray in _STRAY_BYTES.finditer(text)]
    if sum(strays) >= 0.9 * len(strays):
        return Decoded(text.translate(_WINDOWS_1252), "Windows-1252")

    from charset_normalizer import from_bytes

    # The detector samples, and would mostly see digits if it were given every line.
    non_ascii = b"\n".join([line for line in content.splitlines() if not line.isascii()][:1000])
    best = from_bytes(non_ascii, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    encoding = best.encoding if best else "cp1252"
    return Decoded(content.decode(encoding, "replace"), encoding, doubtful=True)


def _looks_western(text: str, stray: re.Match[str]) -> bool:
    """Western languages have a few accented letters among plain ones; other scripts have long runs."""
    letters = stray[0].translate(_WINDOWS_1252)
    beside = text[max(stray.start() - 1, 0) : stray.start()] + text[stray.end() : stray.end() + 1]
    in_a_word = len(letters) == 1 or any(character.isalpha() for character in beside)
    return bool(_WESTERN_SIGNS.fullmatch(letters) or (in_a_word and _WESTERN_LETTERS.fullmatch(letters)))
