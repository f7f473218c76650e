"""Numbers and truth values as people write them."""

import re
from decimal import Decimal
from typing import NamedTuple

PLAIN = re.compile(r"(?!-?[1-9]\d{0,2}\.\d{3}$)-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)
"""A number that needs no thought. 1.500 is not one: it may mean fifteen hundred."""

MISSING = {"", "-", "na", "n/a", "nan", "null", "none"}
"""What people and programs put in a column of numbers in place of a blank."""

# As spreadsheets in the languages around the Baltic Sea and in western Europe save them.
_TRUE = "true t yes y 1 wahr vrai verdadero vero waar sant sann sand tosi prawda ja"
_FALSE = "false f no n 0 falsch faux falso onwaar falskt usann falsk epätosi fałsz nein"
TRUTH = dict.fromkeys(_TRUE.split(), True) | dict.fromkeys(_FALSE.split(), False)

_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)} | str.maketrans(
    "\u00a0\u202f\u2009\u3000−–’", "    --'"
)
_PARTS = re.compile(
    r"(?P<sign>[-+]?) *(?P<currency>[€$£]|EUR)? *(?P<late_sign>[-+]?)"
    r"(?P<digits>[\d.,' ]*\d[.,]?)(?P<exponent>[eE][-+]?\d{1,4})? *(?P<unit>[^\d\s.,].*)?",
    re.ASCII,
)
_UNGROUPED = {mark: re.compile(rf"\d*[{mark}]?\d*") for mark in ".,"}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}([{other} '])\d{{3}}(\1\d{{3}})*([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}


class Number(NamedTuple):
    """What a piece of text may mean as a number."""

    readings: dict[str, Decimal]
    """Its value under each decimal mark, "." or ",", with which it makes sense."""
    unit: str
    """The unit or per cent sign typed beside it."""


def parse_number(text: str) -> Number:
    """Read text such as ``1 234,5``, ``1,500``, ``40 %`` or ``€25.25``."""
    parts = _PARTS.fullmatch(text.translate(_TO_ASCII).strip()) if len(text) < 100 else None
    if not parts or (parts["sign"] and parts["late_sign"]):
        return Number({}, "")
    digits, exponent = parts["digits"], parts["exponent"] or ""
    unit = (parts["currency"] or "") + (parts["unit"] or "")
    may_group = not exponent and unit != "%"
    readings = {}
    for mark in ".,":
        if _UNGROUPED[mark].fullmatch(digits) or (may_group and _GROUPED[mark].fullmatch(digits)):
            bare = re.sub(rf"[^\d{mark}]", "", digits).replace(mark, ".")
            readings[mark] = Decimal(parts["sign"] + parts["late_sign"] + bare + exponent)
    return Number(readings, unit)
