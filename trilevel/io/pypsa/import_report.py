"""The record of one import: what is faulty, what the model cannot hold, and what was assumed."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import pandas as pd

from trilevel.case.check import refuse
from trilevel.faults import listing, quote, suggest

KINDS = {
    "storage": "storage is removed",
    "storage-rules": "each runs freely, at its mean cost and efficiencies and its tightest limits",
    "sectors": "other sectors are removed, with all that is attached to them",
    "plant-links": "these plants are removed; one that burns bought fuel can be restated as a "
    "generator with that fuel's cost, but not one that is fed from a store or from the grid",
    "processes": "processes and links with more than two ends are removed",
    "global-constraints": "the constraints are removed",
    "expansion": "each keeps its installed capacity; optimise the network first to use the optimum",
    "commitment": "each can run at any level at any time, with no start-up cost",
    "must-run": "each is free to go down to zero, and up to its limit",
    "ramps": "output and flows change freely",
    "energy-limits": "only capacity limits output",
    "demand-bids": "generators never consume",
    "load-shedding": "these are removed, as demand now answers to the price",
    "negative-loads": "a negative load counts as none",
    "quadratic-costs": "only the linear cost counts",
    "varying-costs": "each takes its weighted mean over the snapshots",
    "varying-limits": "each takes its tightest limit",
    "link-losses": "links deliver all that they take, at once",
    "link-costs": "links are free to use",
    "closed-lines": "each is out of service while its limit is 0; to PyPSA it still ties the "
    "voltage angles at its ends, unless active is False",
    "phase-shifts": "no transformer shifts the phase",
    "weightings": "the objective's weightings count for emissions and storage too",
}
"""What a case cannot hold, or not in every form, and what it means to leave it out."""

MAX_NAMES = 200
"""In one entry of the record. A spreadsheet cell could not hold many more."""


class ImportReport:
    """Collects all that the user must hear, so that one message can say it."""

    def __init__(self, leave_out: Iterable[str]) -> None:
        self.named = set(leave_out)
        self.faults = [
            f"leave_out: {quote(kind)} is unknown. {suggest(kind, [*KINDS, 'all'])}"
            for kind in sorted(self.named - {*KINDS, "all"})
        ]
        self.beyond: list[tuple[str, str, Collection]] = []
        self.notes: list[str] = []

    def fault(self, what: str, which: Collection, remedy: str) -> None:
        """Record a fault that only the user can mend, if it concerns any asset."""
        if len(names := _names(which)):
            self.faults.append(f"{_entry(what, names, 5)}. {remedy}")

    def cannot_hold(self, kind: str, what: str, which: Collection) -> None:
        """Record what a case cannot hold. The caller goes on as `KINDS` says."""
        if len(names := _names(which)):
            self.beyond.append((kind, what, names))

    def carry(
        self, kind: str, what: str, which: pd.Series, unfit: Mapping[str, Any] | None = None
    ) -> pd.Series:
        """Which assets keep a feature: none if its kind is named, and else all but the `unfit`.

        `unfit` maps each reason, worded to follow `what`, to the assets that it is true of.
        """
        if kind in self.named:
            unfit = {"": True}
        for why, mask in (unfit or {}).items():
            self.cannot_hold(kind, f"{what} {why}".strip(), which & mask)
            which = which & ~(which & mask)
        return which

    def note(self, what: str, which: Collection) -> None:
        """Record a step that needs no consent, as it leaves PyPSA's dispatch as it is."""
        if len(names := _names(which)):
            self.notes.append(f"{_entry(what, names, MAX_NAMES)}.")

    def stop_if_faulty(self) -> None:
        """Raise one error for the faults, and for all that the user has not agreed to lose."""
        refused = [entry for entry in self.beyond if not {entry[0], "all"} & self.named]
        faults = self.faults + [
            f"A case cannot hold {_entry(what, names, 5)}. If you leave out {kind!r}, "
            f"{KINDS[kind]}."
            for kind, what, names in refused
        ]
        if refused:
            needed = list(dict.fromkeys(kind for kind, _, _ in self.beyond))
            faults[-1] += (
                "\nTo leave out these and nothing else, pass leave_out='all', or --leave-out "
                "all. To go without their kinds wholly, even where a case can hold them, pass "
                f"leave_out={needed}, or --leave-out {' '.join(needed)}"
            )
        refuse(list(dict.fromkeys(faults)))

    def close(self) -> dict[str, str]:
        """The record, as attributes of the case. What was left out unnamed is warned of."""
        if unnamed := [_left_out(*entry, 5) for entry in self.beyond if entry[0] not in self.named]:
            warnings.warn("\n- ".join(["Left out of the case:", *unnamed]), stacklevel=3)
        left_out = [_left_out(*entry, MAX_NAMES) for entry in self.beyond]
        return {"left_out": "\n".join(left_out), "assumptions": "\n".join(self.notes)}


def _names(which: Collection) -> Collection:
    """The names themselves, or those at which a mask is true."""
    return which.index[which.to_numpy(bool)] if isinstance(which, pd.Series) else which


def _entry(what: str, names: Collection, most: int) -> str:
    count = f" ({len(names):,} in all)" if len(names) > most else ""
    return f"{what}: {listing(names, most)}{count}"


def _left_out(kind: str, what: str, names: Collection, most: int) -> str:
    return f"{kind} ({KINDS[kind].partition(';')[0]}): {_entry(what, names, most)}."
