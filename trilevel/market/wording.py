"""How events and errors name the model's variables and rows."""

from typing import Any

WORDS = {
    "consumption": ("demand in {node}", "its limit"),
    "production": ("{unit}", "full output"),
    "border": ("trade over {unit}", "its limit"),
    "investment": ("investment in {unit}", "its limit"),
    "most_built": ("investment in {unit}", "its limit"),
    "available": ("{unit}", "full output"),
    "must_run": ("{unit}", "its lowest output"),
    "rise_limit": ("{unit}", "its ramp limit"),
    "fall_limit": ("{unit}", "its ramp limit"),
    "budget": ("{unit}", "its budget"),
    "annual_budget": ("{unit}", "its annual budget"),
    "discharge": ("output of {storage}", "its limit"),
    "charge": ("charging {storage}", "its limit"),
    "spill": ("spill at {storage}", "its limit"),
    "storage_level": ("the level of {storage}", "its limit"),
    "sales": ("{firm}'s supply to {node}", "its limit"),
    "flow": ("line {line}", "its limit"),
    "link_flow": ("link {link}", "its limit"),
}


def in_words(name: str, labels: dict[str, Any], is_users: bool) -> tuple[str, str]:
    """What an entry stands for, and the name of its limit. Without `WORDS`, its own name serves."""
    if name in WORDS and not is_users:
        subject, limit = WORDS[name]
        when = labels.get("year", labels.get("period"))
        return subject.format(**labels) + (f" in {when}" if when is not None else ""), limit
    return f"{name} ({', '.join(map(str, labels.values()))})" if labels else name, "its limit"
