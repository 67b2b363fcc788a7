"""Guessing the code page of text that is not UTF-8."""

import re
from dataclasses import dataclass

_WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_STRAY_BYTES = re.compile("[\udc80-\udcff]+")
_BEYOND_ASCII = re.compile("[\u0080-\ud7ff]")
_CUT_UTF8_RATIO = 5
"""Other code pages pass for UTF-8 by chance, but not for this many characters to each failure."""
_WESTERN_LETTERS = re.compile("[À-ÖØ-öø-ÿŒœŠšŽž]{1,3}")
_WESTERN_SIGNS = re.compile("[\xa0°ºª²€«»\u2013\u2014\u2018\u2019\u201c\u201d]{1,2}")

# These code pages accept much the same bytes, and a table has too little prose for a general detector. But
# only the right one makes the characters of which the names of places consist.
_IN_PLACE_NAMES = {
    "GBK": "区街道路站镇村市县乡东西南北中山江河湖城新门桥园场心公交车总大学院号港口社小充电枢纽人民阳华",
    "Big5": "區街道路站鎮村市縣鄉里東西南北中山江河湖城新門橋園場心公車總大學院號港口台臺安",
    "cp932": "区町丁目駅市村東西南北中山川田前口橋園場大学院本通車庫営業所新",
    "cp949": "동구시읍면리역로군서남북중산천대교원장차고지신가",
}
_PLACE_NAME_SHARE = 0.25
"""Far above the share of those characters among the thousands that a wrong code page picks from."""


@dataclass(frozen=True)
class Decoded:
    text: str
    guessed_encoding: str | None = None
    """Set where the bytes do not say how they are encoded."""
    doubtful: bool = False
    """The guess is too weak to rest an id on."""


def guess_code_page(content: bytes) -> Decoded:
    # The detectors sample, and would mostly see digits if they were given every line.
    sample = b"\n".join([line for line in content.splitlines() if not line.isascii()][:1000])
    text = content.decode("utf-8-sig", "surrogateescape")
    strays = [_looks_western(text, stray) for stray in _STRAY_BYTES.finditer(text)]
    western = sum(strays) >= 0.9 * len(strays)
    if not western and len(_BEYOND_ASCII.findall(text)) > _CUT_UTF8_RATIO * len(strays):
        return Decoded(content.decode("utf-8-sig", "replace"), "UTF-8 with some characters cut short")
    # An accented letter and the plain one after it can pass for a character of all these pages but GB 2312.
    pages = ["GBK"] * _decodes(sample, "gb2312") if western else list(_IN_PLACE_NAMES)
    share, page = max(((_place_name_share(sample, page), page) for page in pages), default=(0.0, ""))
    if share >= _PLACE_NAME_SHARE:
        return Decoded(content.decode("gb18030" if page == "GBK" else page, "replace"), page)
    if western:
        return Decoded(text.translate(_WINDOWS_1252), "Windows-1252")
    encoding = "GBK" if _is_common_chinese(sample) else _detected(sample)
    return Decoded(content.decode(encoding, "replace"), encoding, doubtful=True)


def _decodes(sample: bytes, encoding: str) -> bool:
    return "\ufffd" not in sample.decode(encoding, "replace")


def _place_name_share(sample: bytes, page: str) -> float:
    if not _decodes(sample, page):
        return 0.0
    characters = [character for character in sample.decode(page) if not character.isascii()]
    return sum(character in _IN_PLACE_NAMES[page] for character in characters) / max(len(characters), 1)


def _is_common_chinese(sample: bytes) -> bool:
    """GB 2312 has its common characters in rows B0 to D7. Korean's code page has hangul only up to C8."""
    rows = [pair[0] for pair in re.findall(rb"[\x80-\xff].", sample)]
    common = [row for row in rows if 0xB0 <= row <= 0xD7]
    return _decodes(sample, "gb2312") and len(common) > 0.8 * len(rows) and max(common) > 0xC8


def _detected(sample: bytes) -> str:
    from charset_normalizer import from_bytes

    best = from_bytes(sample, cp_exclusion=["utf_16", "utf_16_le", "utf_16_be"]).best()
    return best.encoding if best else "cp1252"


def _looks_western(text: str, stray: re.Match[str]) -> bool:
    """Western languages have a few accented letters among plain ones; other scripts have long runs."""
    letters = stray[0].translate(_WINDOWS_1252)
    beside = text[max(stray.start() - 1, 0) : stray.start()] + text[stray.end() : stray.end() + 1]
    in_a_word = len(letters) == 1 or any(character.isalpha() for character in beside)
    return bool(_WESTERN_SIGNS.fullmatch(letters) or (in_a_word and _WESTERN_LETTERS.fullmatch(letters)))
