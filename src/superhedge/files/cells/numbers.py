"""What one cell means as a number, with a decimal point and with a decimal comma."""

import re
from functools import lru_cache

Readings = tuple[float | None, float | None]

MISSING = frozenset(
    [
        "",
        "-",
        "--",
        "\u2013",
        "\u2014",
        "\u2212",
        "n/a",
        "#n/a",
        "na",
        "n.a.",
        "nan",
        "null",
        "none",
    ]
)

_INTEGER = re.compile(r"-?[0-9]+")
# The usual cell, which no thousands separator can explain.
_POINT = re.compile(r"-?(?:0\.[0-9]+|[0-9]+\.(?:[0-9]{1,2}|[0-9]{4,}))")
_TYPOGRAPHY = str.maketrans(
    dict.fromkeys("\u2212\u2010\u2011\u2012\u2013", "-")
    | dict.fromkeys("\xa0\u2007\u2009\u202f", " ")
    | dict.fromkeys("\u2019\u02bc", "'")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_CURRENCY = (
    r"(?:(?:US|CA|AU|HK|NZ|[ACRS])?\$|[£¥\u20a0-\u20bf\uffe1\uffe5]"
    r"|USD|EUR|GBP|CHF|JPY|CAD|AUD|HKD|CNY|INR|SEK|NOK|DKK|PLN|kr\.?|zł)"
)
_DRESSED = re.compile(
    rf"(?P<a>[-+(]?) *(?:{_CURRENCY} *)?(?P<b>[-+(]?) *(?P<digits>[0-9.,](?:[0-9.,' ]*[0-9.,])?)"
    rf"(?:[eE](?P<power>[-+]?[0-9]{{1,4}}))? *(?P<c>\)?) *(?:(?P<percent>%)|{_CURRENCY})?"
    r"(?P<d>[-)]?)"
)
_SIGNS = {"": "", "+": "", "-": "-", "()": "-"}


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    western = rf"[1-9][0-9]{{0,2}}([{other}' ])[0-9]{{3}}(?:\1[0-9]{{3}})*"
    indian = rf"[1-9][0-9]?(?:[{other}][0-9]{{2}})+[{other}][0-9]{{3}}" if mark == "." else "(?!)"
    return re.compile(rf"(?:[0-9]+|{western}|{indian})(?:[{mark}][0-9]*)?|[{mark}][0-9]+")


_WITH_POINT, _WITH_COMMA = _grammar(".", ","), _grammar(",", ".")
_FROM_POINT, _FROM_COMMA = str.maketrans("", "", ",' "), str.maketrans(",", ".", ".' ")


@lru_cache(maxsize=2**16)  # The days of a history share most of their numbers.
def number_readings(cell: str | float) -> Readings:
    """The value if "." is the decimal mark and the value if "," is; None where it is neither."""
    if not isinstance(cell, str) or _INTEGER.fullmatch(cell):
        return float(cell), float(cell)
    if _POINT.fullmatch(cell):
        return float(cell), None
    parts = _DRESSED.fullmatch(" ".join(cell.translate(_TYPOGRAPHY).split()))
    sign = _SIGNS.get("".join(parts.group("a", "b", "c", "d"))) if parts else None
    if parts is None or sign is None:
        return None, None
    digits = parts["digits"]
    # Shifting the exponent makes 5.5% the same float as 0.055, which dividing would not.
    power = int(parts["power"] or 0) - 2 * bool(parts["percent"])
    point, comma = (
        float(f"{sign}{digits.translate(plain)}e{power}") if grammar.fullmatch(digits) else None
        for grammar, plain in ((_WITH_POINT, _FROM_POINT), (_WITH_COMMA, _FROM_COMMA))
    )
    if parts["power"] and point is not None and comma is not None:  # 1.250E+03 is never grouped.
        return (None if "," in digits else point), (None if "." in digits else comma)
    return point, comma
