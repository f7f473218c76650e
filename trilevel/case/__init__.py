"""The data of a power system: its fields, its checks, its grid, and random cases."""

from trilevel.case.check import CaseError
from trilevel.case.generate import random_case
from trilevel.case.periods import check_case, combine, with_defaults

__all__ = ["CaseError", "check_case", "combine", "random_case", "with_defaults"]
