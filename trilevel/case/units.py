"""Units of measure in headers and cells. Each is converted or refused, never ignored."""

import re

from trilevel.case.fields import Field
from trilevel.faults import CellError, fold, quote

_SHARE = {"1": 0, "share": 0, "fraction": 0, "pu": 0, "0-1": 0, "%": -2}
_DEGREES = dict.fromkeys(("deg", "°", "wgs84"), 0)

# For each unit of a case, the units that convert to it, and the power of ten that does so.
POWERS = {
    "MW": {"mw": 0, "w": -6, "kw": -3, "gw": 3, "mwh/h": 0},
    "MWh": {"mwh": 0, "kwh": -3, "gwh": 3, "twh": 6},
    "h": {"h": 0},
    "years": {"years": 0, "year": 0, "yr": 0, "y": 0, "a": 0},
    "€/year": {"eur/a": 0, "keur/a": 3, "meur/a": 6},
    "€/MW/year": {"eur/mw/a": 0, "eur/kw/a": 3, "keur/mw/a": 3, "eur/mwa": 0, "eur/kwa": 3},
    "€/MWh": {"eur/mwh": 0, "eur": 0, "eur/kwh": 3, "eur/gwh": -3, "keur/mwh": 3, "ct/kwh": 1},
    "€/MWh/MW": {"eur/mwh/mw": 0, "eur/mw2h": 0, "eur/mwh2": 0, "eur/mwh/gw": -3},
    "t/MWh": {"t/mwh": 0, "kg/kwh": 0, "kg/mwh": -3, "g/kwh": -3, "t/gwh": -3},
    "1/h": _SHARE | {f"{unit}/h": power for unit, power in _SHARE.items()},
    "1": _SHARE,
    "degrees_east": _DEGREES | dict.fromkeys(("deg/east", "degeast", "dege", "°e"), 0),
    "degrees_north": _DEGREES | dict.fromkeys(("deg/north", "degnorth", "degn", "°n"), 0),
}
# Only the ratios within these columns matter, so any one unit will do for a whole column.
RELATIVE = ("reactance", "weight")
_OTHERS = r"(usd|\$|£|gbp|sek|nok|dkk|chf|lbs?|[kmg]wh?|mva|kg|t|ohms?|ω|km|h|days)(/.+)?"
_SYNONYMS = {
    r"[_\s]*co2[-_]?(eq?)?|(?<=w)(_?el|e)\b|(?<=wh)(_?el|e)\b": "",
    r"per[\s_]?cent|pct": "%",
    r"per[\s_]unit": "pu",
    r"[\s_]+per[\s_]+|_": "/",
    r"€|euros?": "eur",
    r"^(eur)?(cents?|c)(?=/)": "ct",
    r"tonnes?|tons?": "t",
    r"hours?|hr": "h",
    r"(/| and |[- ])(year|yr|annum)": "/a",
    r"(decimal )?degrees?": "deg",
    r"[\s.^()]|^-$": "",
}


def power_of(unit: str, field: Field) -> int:
    """The power of ten that turns a number in `unit` into the field's own unit."""
    spelled = _standard(unit)
    if not spelled or spelled in POWERS[field.unit]:
        return POWERS[field.unit].get(spelled, 0)
    wanted = "a plain number or a percentage" if field.unit in ("1", "1/h") else field.unit
    if "€/MWh" in wanted:
        wanted += " or, if the whole case is in another currency per MWh, with no unit"
    raise CellError(f"the unit {quote(unit)} cannot be converted. Give {field.column} as {wanted}.")


def is_multiple(unit: str, field: Field) -> bool:
    """Whether `unit` measures what the field does, but on another scale, as GW for MW."""
    return POWERS.get(field.unit, {}).get(_standard(unit), 0) != 0


def is_unit(text: str) -> bool:
    """Whether text after a column's name is a unit, be it one that converts or not."""
    spelled = _standard(text)
    if spelled in ("1", "a", "y", "year"):  # too likely a part of the name
        return False
    return any(spelled in x for x in POWERS.values()) or bool(re.fullmatch(_OTHERS, spelled))


def _standard(unit: str) -> str:
    unit = fold(unit).strip()
    for pattern, replacement in _SYNONYMS.items():
        unit = re.sub(pattern, replacement, unit)
    return unit
