"""The data of a power system: its fields, its checks, its grid, and random cases."""

from trilevel.case.check import CaseError, check_case, with_defaults
from trilevel.case.generate import random_case

__all__ = ["CaseError", "check_case", "random_case", "with_defaults"]
