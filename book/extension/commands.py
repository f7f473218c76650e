"""The command-line reference, written from the parser so that it cannot go stale."""

import argparse
import re

from sphinx.application import Sphinx

from trilevel.cli import build_parser

MARK = "<!-- commands -->"


def insert(app: Sphinx, page: str, source: list[str]) -> None:
    """Put a section for each command where a page has the mark."""
    if MARK in source[0]:
        (commands,) = (x for x in build_parser()._actions if x.nargs == argparse.PARSER)
        sections = [
            _section(commands.choices[entry.dest], entry.help)
            for entry in commands._get_subactions()
        ]
        source[0] = source[0].replace(MARK, "\n\n".join(sections))


def _section(parser: argparse.ArgumentParser, purpose: str) -> str:
    parser.formatter_class = lambda prog: argparse.HelpFormatter(prog, width=80)
    parser.color = False
    usage = parser.format_usage().removeprefix("usage: ").replace("\n" + " " * len("usage: "), "\n")
    parts = [f"## {parser.prog}", _sentence(purpose), _sentence(parser.description)]
    parts.append(f"```text\n{usage}```")
    for group in parser._action_groups:
        if group.description:
            parts.append(f"**{_sentence(group.title)}** {group.description}")
        parts += [
            f"`{_spelling(action)}`\n: {_sentence(action.help)}"
            for action in group._group_actions
            if action.dest != "help" and action.help != argparse.SUPPRESS
        ]
    return "\n\n".join(filter(None, parts))


def _spelling(action: argparse.Action) -> str:
    """Such as ``--solver {scip,gurobi}``."""
    value = "{" + ",".join(action.choices) + "}" if action.choices else action.dest.upper()
    words = action.option_strings + [action.metavar or value] * (action.nargs != 0)
    return " ".join(words + ["..."] * (action.nargs in ("+", "*")))


def _sentence(text: str | None) -> str:
    """Help text as a sentence, with flags set as code so that their dashes survive."""
    if not text:
        return ""
    text = re.sub(r"(?<![\w`])--[\w-]+", r"`\g<0>`", " ".join(text.replace("%%", "%").split()))
    return text[0].upper() + text[1:].removesuffix(".") + "."
