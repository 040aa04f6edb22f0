"""Dates in other languages, rewritten in the English forms that the parser knows."""

import re
import unicodedata
from collections import defaultdict
from functools import cache

import pyarrow as pa
import pyarrow.compute as pc
from babel import Locale

_LANGUAGES = (
    *("en", "de", "de_AT", "fr", "es", "es_MX", "it", "pt", "nl", "sv", "da", "nb", "fi"),
    *("pl", "cs", "sk", "hu", "ro", "tr", "el", "ru", "uk", "ca"),
)
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OTHER_SPELLINGS = {
    "mrz": "mar",
    "maerz": "mar",
    "fev": "feb",
    "setiembre": "sep",
}  # Excel's, mostly
_FILLERS = "de del d er o a as las la le el den der um om kl klo ore alle v w r г р в feira"  # noqa: RUF001
_ERAS = {"令和": 2018, "平成": 1988}
_CLOCK_WORDS = (
    (r"\s*\([月火水木金土日월화수목금토일]\)|\s*[月火水木金土日]曜日", " "),
    (r"(\d)[時时시]\s*(\d)[分분]", r"\1時0\2分"),
    (r"(\d)[分분]\s*(\d)[秒초]", r"\1分0\2秒"),
    (r"(\d)[時时시]\s*(\d\d)[分분]\s*(\d\d)[秒초]", r"\1:\2:\3"),
    (r"(\d)[時时시]\s*(\d\d)[分분]", r"\1:\2"),
    (r"(?:午前|上午|오전)\s*0?0(:[\d:]+)", r" 12\1 AM"),
    (r"(?:午後|下午|오후)\s*0?0(:[\d:]+)", r" 12\1 PM"),
    (r"(?:午前|上午|오전)\s*([\d:]+)", r" \1 AM"),
    (r"(?:午後|下午|오후)\s*([\d:]+)", r" \1 PM"),
    (r"([日일])(\d)", r"\1 \2"),
)


def with_plain_clocks(text: pa.Array) -> pa.Array:
    """Times such as `14h30`, `14:30 Uhr` and `午後2時30分` with colons alone."""
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
        if pc.any(pc.match_substring_regex(text, r"\p{Han}|\p{Hangul}")).as_py():
            for pattern, replacement in _CLOCK_WORDS:
                text = pc.replace_substring_regex(text, pattern, replacement)
    # A search of the raw bytes spares most logs the patterns.
    raw = bytes(text.buffers()[2] or b"")
    if b"h" in raw or b"uur" in raw:
        text = pc.replace_substring_regex(text, r"( \d\d?) ?h ?(\d\d)$", r"\1:\2")
        text = pc.replace_substring_regex(text, r"(:\d\d) ?(?:Uhr|uur|h)$", r"\1")
    return text


def in_english(day: str) -> str:
    """`miércoles, 3 de enero de 2024` as `3 jan 2024`. Words that are not known are left."""
    months, skipped = _vocabulary()
    words = re.findall(r"\d+|[^\W\d_]+", _folded(day).replace("元年", "1年"))
    if len(words) > 1 and words[0] in _ERAS and words[1].isdecimal():
        words[:2] = [str(_ERAS[words[0]] + int(words[1]))]
    # `mar` is both March and Tuesday: a weekday comes first, and a month follows it.
    if words and words[0] in skipped and any(word in months for word in words[1:]):
        words = words[1:]
    return " ".join(months.get(w, w) for w in words if w in months or w not in skipped)


def _folded(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.casefold().replace("\u0131", "i"))
    return "".join(letter for letter in letters if not unicodedata.combining(letter))


@cache
def _vocabulary() -> tuple[dict[str, str], set[str]]:
    """Month names that mean one month in every language, and words to pass over."""
    meanings: dict[str, set[str]] = defaultdict(set)
    skipped = {*_FILLERS.split(), *"年月日"}
    for locale in map(Locale.parse, _LANGUAGES):
        for context in ("format", "stand-alone"):
            for width in ("wide", "abbreviated"):
                for number, name in locale.months[context][width].items():
                    meanings[_words(name)[-1]].add(_MONTHS[number - 1])
                skipped.update(
                    w for day in locale.days[context][width].values() for w in _words(day)
                )
    months = {word: min(found) for word, found in meanings.items() if len(found) == 1}
    return months | _OTHER_SPELLINGS, skipped


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", _folded(name)) or [name]
