"""The words in a written date: months, halves of the day and zones. Babel knows most of them."""

import re
import unicodedata
from collections import defaultdict
from datetime import timedelta, timezone, tzinfo
from functools import cache
from typing import Literal
from zoneinfo import ZoneInfo

from babel import Locale

EUROPEAN = "en de fr es pt it nl sv da nb fi pl cs ro hu el tr ru uk ca".split()  # noqa: SIM905
# In these the month is a number, with a word for "month" beside it.
_NUMBERING = "zh zh_Hant ja ko vi".split()  # noqa: SIM905
_NAMING = "th id ms fil hi bn ta te mr gu kn ml pa ur ne km lo my ar he kk uz az ka hy".split()  # noqa: SIM905
ASIAN = [*_NUMBERING, *_NAMING]
_ZONE_HOURS = {
    "edt": -4,
    "est": -5,
    "cdt": -5,
    "cst": -6,
    "mdt": -6,
    "mst": -7,
    "pdt": -7,
    "pst": -8,
    "hae": -4,
    "hne": -5,
    "gmt": 0,
    "utc": 0,
    "z": 0,
    "bst": 1,
    "cet": 1,
    "mez": 1,
    "cest": 2,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "hkt": 8,
    "sgt": 8,
    "jst": 9,
    "kst": 9,
}
_ZONE_NAMES = {"et": "America/New_York", "ct": "America/Chicago"}
_ACCENT = re.compile("[\u0300-\u036f\u200b-\u200f\u202a-\u202e\u061c]")  # and marks of direction
_BETWEEN_WORDS = re.compile(r"[\s\d!-\-/-@\[-`{-~\u060c\u2010-\u2027\u0970]+")
# Chinese has six parts of the day. Its "night" is the small hours.
_CHINESE_MORNINGS, _CHINESE_EVENINGS = ("morning", "night", "midnight"), ("afternoon", "evening")


def plain(text: str) -> str:
    """Lower case and ASCII digits, with no accents, odd spaces or typographic minus."""
    if text.isascii():
        return text.lower()
    split = unicodedata.normalize("NFKD", text.casefold().replace("\N{MINUS SIGN}", "-"))
    joined = unicodedata.normalize("NFC", _ACCENT.sub("", split))
    return re.sub(r"\d", lambda digit: str(int(digit[0])), joined)


def words_in(text: str) -> list[str]:
    """Without their dots. A vowel sign is part of its word, though it is no letter."""
    return [word for part in _BETWEEN_WORDS.split(text) if (word := part.replace(".", ""))]


def months_among(words: list[str]) -> set[int]:
    """Full names count first, since a short one may be another language's weekday."""
    for names in (_english_months, _full_months, _asian_months, _short_months):
        if months := {names()[word] for word in words if word in names()}:
            return months
    return set()


def half_of_day(before: str, after: str) -> Literal["am", "pm"] | None:
    """By the text on either side of a clock time."""
    if english := re.match(r"\s*([ap])\.? ?m\b", after):
        return "am" if english[1] == "a" else "pm"
    beside = words_in(re.split(r"\d", after)[0])[:1] + words_in(re.split(r"\d", before)[-1])[-1:]
    known = (_halves().get(word) for word in beside if word not in _ZONE_HOURS)
    return next(filter(None, known), None)


def named_zone(words: list[str]) -> tzinfo | None:
    for word in reversed(words):
        if word in _ZONE_NAMES:
            return ZoneInfo(_ZONE_NAMES[word])
        if word in _ZONE_HOURS:
            return timezone(timedelta(hours=_ZONE_HOURS[word]))
    return None


def _month_names(languages: list[str], width: str) -> dict[str, set[int]]:
    meanings: defaultdict[str, set[int]] = defaultdict(set)
    for language in languages:
        for month, name in Locale.parse(language).months["format"][width].items():
            word = words_in(plain(name))[-1]
            meanings[word].add(month)
            if language == "he":  # "in March" is one word
                meanings["\N{HEBREW LETTER BET}" + word].add(month)
    return meanings


def _unambiguous(meanings: dict[str, set[int]]) -> dict[str, int]:
    return {name: min(months) for name, months in meanings.items() if len(months) == 1}


@cache
def _english_months() -> dict[str, int]:
    """Spares most files the loading of every language."""
    return _unambiguous(_month_names(["en"], "wide"))


@cache
def _full_months() -> dict[str, int]:
    names = _month_names(EUROPEAN, "wide") | _month_names(["en"], "abbreviated")
    return _unambiguous(names) | {"sept": 9}


@cache
def _asian_months() -> dict[str, int]:
    return _unambiguous(_month_names(_NAMING, "wide"))


@cache
def _short_months() -> dict[str, int]:
    european = _unambiguous(_month_names(EUROPEAN, "abbreviated"))
    return _unambiguous(_month_names([*EUROPEAN, *_NAMING], "abbreviated")) | european | {"mrz": 3}


@cache
def _halves() -> dict[str, Literal["am", "pm"]]:
    halves: dict[str, Literal["am", "pm"]] = {}
    for language in ("el", "tr", *ASIAN):
        for period, name in Locale.parse(language).day_periods["format"]["abbreviated"].items():
            part = period.rstrip("12") if language.startswith("zh") else ""
            if period == "am" or part in _CHINESE_MORNINGS:
                halves["".join(words_in(plain(name)))] = "am"
            elif period == "pm" or part in _CHINESE_EVENINGS:
                halves["".join(words_in(plain(name)))] = "pm"
    return halves
