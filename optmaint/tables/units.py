"""What the brackets in a header say of its numbers: (%), (kEUR), ($1000), (years), (EUR/day)."""

import functools
import re
import unicodedata
from dataclasses import dataclass
from typing import TypeVar

T = TypeVar("T")

DAYS_IN = {"hours": 1 / 24, "days": 1.0, "weeks": 7.0, "months": 365.25 / 12, "years": 365.25}


def by_word(words: dict[T, str]) -> dict[str, T]:
    """The key under which each word is listed."""
    return {word: key for key, listed in words.items() for word in listed.split()}


_TIMES = by_word(
    {
        "seconds": "s sec secs second seconds",
        "minutes": "min mins minute minutes minuten",
        "hours": "h hr hrs hour hours std stunden heure heures hora horas ore uur uren",
        "days": "d day days tag tage jour jours día días dias giorni dagen",
        "weeks": "wk wks week weeks woche wochen semaine semaines semanas weken",
        "months": "mo month months monat monate mois mes meses mesi maanden",
        "years": "y yr yrs year years annum jahr jahre an ans année années año años anni anos jaar jaren",
    }
)
_CURRENCIES = by_word({"EUR": "€ eur euro euros", "USD": "$ usd dollar dollars", "GBP": "£ gbp", "JPY": "¥ jpy 円"}) | {
    code: code.upper()
    for code in re.findall(r"\w+", "chf sek nok dkk pln czk huf cad aud nzd cny rmb inr brl mxn zar krw sgd hkd kr")
}
_SHARES = {"%": 0.01, "percent": 0.01, "pct": 0.01, "prozent": 0.01, "‰": 1e-3, "ppm": 1e-6}
_MULTIPLES = by_word(
    {
        1e3: "k thousand thousands tsd tausend milliers mila duizend tys tusen 千",
        1e4: "万",
        1e6: "million millions mio mln mn millionen millones milioni miljoen",
        1e9: "billion billions bn mrd",
    }
)
_BEFORE_A_CURRENCY = {"k": 1e3, "t": 1e3, "m": 1e6, "mm": 1e6}
_JOINED = re.compile(r"^(k(?=h|cyc)|[千万]|t(?=kr))(h|hrs?|cycles|円|kr)$")
_PARAMETERS = {"eta", "alpha", "theta", "weibull", *"ηαθλμσ"}
_REMARKS = {"net", "gross", "each", "total", "unit", "avg", "est", "real", *_PARAMETERS}
_UNBRACKETED = re.compile(r"(%|[x×] ?(1,?000|10[³⁶]|10\^\d)|\bin (thousands|millions))$", re.IGNORECASE)
_BRACKETS = re.compile(r"[(\[](.*)[)\]]\s*$")


@dataclass(frozen=True)
class Unit:
    text: str = ""
    factor: float = 1.0  # from the numbers as written to plain ones
    currency: str = ""
    time: str = ""
    per: str = ""  # the time that a rate is counted in
    unknown: str = ""  # a lone word that may be a unit or a multiple

    @property
    def is_share(self) -> bool:
        return self.factor < 1


@functools.cache
def unit_of(header: str) -> Unit:
    """
    >>> [unit_of(each).factor for each in ("cost (kEUR)", "cost [$000s]", "rate %", "mass (kg)", "cycles (x 10^6)")]
    [1000.0, 1000.0, 0.01, 1.0, 1000000.0]
    """
    if found := _BRACKETS.search(header):
        return parse(found[1])
    return parse(found[0]) if (found := _UNBRACKETED.search(header.rstrip())) else Unit()


def parse(text: str) -> Unit:
    plain = unicodedata.normalize("NFKC", re.sub(r"10([³⁶])", r"10^\1", text)).casefold().replace("p.a.", "/year")
    plain = plain.replace("miles de", "thousand")
    amount, *rate = re.split(r"/|\b(?:per|pro|par|por)\b(?! ?cent)", plain.replace("per cent", "%"), maxsplit=1)
    words = re.findall(r"10\^\d|1e\d|\d+|[^\W\d]+|[%‰$€£¥]", re.sub(r"(?<=\d)[,. '](?=000)|(?<=000)'?s\b", "", amount))
    words = [part for word in words for part in ([word[:-3], word[-3:]] if word[-3:] in _CURRENCIES else [word])]
    words = [part for word in words for part in _JOINED.sub(r"\1 \2", word).split()]
    currency = next((_CURRENCIES[word] for word in reversed(words) if word in _CURRENCIES), "")
    time = next((_TIMES[word] for word in words if word in _TIMES), "")
    # In a remark such as (at 1000 h) or (95% confidence), a number is no factor.
    known = {"", "x", "in", "of", "en", "de", "us", "cycles", "km", "miles", *_CURRENCIES, *_TIMES}
    others = [word for word in words if word not in known]
    factor = _factor(others[0], bool(currency)) if len(others) == 1 else 1.0
    per = next((_TIMES[word] for word in re.findall(r"\w+", "".join(rate)) if word in _TIMES), "")
    is_unknown = len(others) == 1 and factor == 1 and others[0].isalpha() and others[0] not in _REMARKS
    return Unit(text.strip(), factor, currency, time, per, others[0] if is_unknown else "")


def _factor(word: str, of_money: bool) -> float:
    if re.fullmatch(r"1?(000)+", word):
        return 10.0 ** word.count("0")
    if re.fullmatch(r"10\^\d|1e\d", word):
        return 10.0 ** int(word[-1])
    return (_SHARES | _MULTIPLES | (_BEFORE_A_CURRENCY if of_money else {})).get(word, 1.0)


def currencies_in(text: str) -> set[str]:
    return {_CURRENCIES[sign] for sign in "$€£¥" if sign in text}


def time_named(words: list[str]) -> str:
    """The unit of time that one of a name's words spells out."""
    return next((_TIMES[word] for word in words if len(word) > 2 and word in _TIMES), "")
