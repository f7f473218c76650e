"""What a release offers, as plain data. `python tests/released.py` prints it for a new pin."""

import argparse
import inspect
import json

import numpy as np

import trilevel
import trilevel.benchmark
import trilevel.plot.benchmark
from trilevel.cli import build_parser

CASES = ("duopoly", "two-node", "nordic", "nordic-hourly")
MARKETS = ("poolco", "bilateral", "competitive")
# Where units tie, production and flows are one choice among several. These are unique.
UNIQUE = (
    *("tax", "objective", "total_production", "total_emissions", "min_renewable_share"),
    *("consumer_surplus", "profit", "tax_revenue", "congestion_rent", "price", "consumption"),
)
CALLS = {
    "weight": lambda case, market: trilevel.solve(case, 0.4, market=market),
    "damage": lambda case, market: trilevel.solve(case, damage=50, market=market),
    "cap": lambda case, market: trilevel.solve(case, emission_cap=1, market=market),
    "tax": lambda case, market: trilevel.equilibrium(case, 5, market=market),
    "frontier": lambda case, market: trilevel.frontier(case, market=market),
}


def callables():
    found = {}
    for module in (trilevel, trilevel.plot, trilevel.benchmark):
        found |= {f"{module.__name__}.{name}": getattr(module, name) for name in module.__all__}
    for name in ("distributions", "solution_times"):
        found[f"trilevel.plot.benchmark.{name}"] = getattr(trilevel.plot.benchmark, name)
    problem = trilevel.Problem()
    for owner, instance in {"Problem": problem, "Problem.top": problem.top}.items():
        names = [name for name in dir(type(instance)) if not name.startswith("_")]
        found |= {f"trilevel.{owner}.{name}": getattr(type(instance), name) for name in names}
    for name in ("add_complementarity", "add_product", "sizes", "solve"):
        found[f"trilevel.ComplementarityModel.{name}"] = getattr(
            trilevel.ComplementarityModel, name
        )
    return found


def interface():
    """Each public name with its parameters: name, kind and default."""

    def parameters(thing):
        if not callable(thing) or (inspect.isclass(thing) and issubclass(thing, Exception)):
            return []
        each = inspect.signature(thing).parameters.values()
        return [
            [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in each
        ]

    return {name: parameters(thing) for name, thing in callables().items()}


def flags():
    """Each command's flags and positional arguments, with their choices."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: list(action.choices or [])
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


def answer(case, market, call, every=1):
    """A result's layout, and those of its numbers that are unique, in the first hour."""
    result = CALLS[call](trilevel.load_case(case), market)
    layout = {name: [*x.dims, x.attrs.get("units")] for name, x in result.variables.items()}
    some = result.isel(hour=0, missing_dims="ignore")
    some = some.isel(breakpoint=slice(None, None, every), missing_dims="ignore")
    values = {
        name: [float(f"{x:.11g}") for x in np.ravel(some[name])] for name in UNIQUE if name in some
    }
    return {"layout": layout, "attrs": sorted(result.attrs), "values": values}


if __name__ == "__main__":
    answers = {
        f"{case} {market} {call}": answer(case, market, call, 20 if "hourly" in case else 1)
        for case in CASES
        for market in MARKETS
        for call in CALLS
    }
    parts = {"interface": interface(), "flags": flags(), "answers": answers}
    lines = [[part, name, value] for part, items in parts.items() for name, value in items.items()]
    print(*(json.dumps(line, ensure_ascii=False) for line in lines), sep="\n")
