"""The data of a power system: its fields, and how it is read, checked, written and drawn."""

from trilevel.case.check import CaseError, check_case
from trilevel.case.generate import random_case
from trilevel.case.load import load_case
from trilevel.case.save import save_case

__all__ = ["CaseError", "check_case", "load_case", "random_case", "save_case"]
