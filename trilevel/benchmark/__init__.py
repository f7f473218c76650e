"""The paper's computational experiment: run it, store it, and read it back."""

from trilevel.benchmark.analysis import (
    against_path,
    at_size,
    disagreements,
    growth,
    speed_ups,
    summarise,
)
from trilevel.benchmark.design import DESIGNS, PAPER_SIZE, Design, Size
from trilevel.benchmark.records import load_runs
from trilevel.benchmark.runner import run
from trilevel.benchmark.sizes import model_sizes
from trilevel.benchmark.speed import load_speeds
from trilevel.benchmark.verdicts import findings

__all__ = [
    "DESIGNS",
    "PAPER_SIZE",
    "Design",
    "Size",
    "against_path",
    "at_size",
    "disagreements",
    "findings",
    "growth",
    "load_runs",
    "load_speeds",
    "model_sizes",
    "run",
    "speed_ups",
    "summarise",
]
