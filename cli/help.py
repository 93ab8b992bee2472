"""The layout of `--help`: a description, the flags or commands under headings, and examples.

Typer can group flags only through rich, which takes longer to import than help takes to print.
"""

import inspect
import re
import textwrap
from collections.abc import Iterable
from typing import Any

from typer.core import TyperCommand, TyperGroup

from foliobench.options import Topic

_ARGUMENTS, _COMMANDS, _OTHER_FLAGS = "Arguments", "Commands", "Other options"
_EXAMPLES = "\n\nExamples:\n"  # in a docstring, the lines after this are printed as they are
_FLAG_WIDTH = 24  # wide enough for most flags, and leaves two thirds of 80 columns for the text
_COMMAND_WIDTH = 15


class HelpCommand(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        _write_help(self, ctx, formatter, {})


class HelpGroup(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        """Each command is listed with the first line of its docstring."""
        commands: dict[str, list[tuple[str, str]]] = {}
        for name, command in self.commands.items():
            summary = (command.help or "").partition("\n")[0]
            commands.setdefault(_heading(command) or _COMMANDS, []).append((name, summary))
        _write_help(self, ctx, formatter, commands)


def _heading(item: object) -> str | None:
    heading = getattr(item, "rich_help_panel", None)
    return heading if isinstance(heading, str) else None


def _write_help(
    command: Any, ctx: Any, formatter: Any, commands: dict[str, list[tuple[str, str]]]
) -> None:
    description, _, examples = inspect.cleandoc(command.help or "").partition(_EXAMPLES)
    width = formatter.width
    blocks = [_wrapped(paragraph, width, "  ", 2) for paragraph in description.split("\n\n")]
    blocks += [_section(*each, width, _COMMAND_WIDTH) for each in commands.items()]
    blocks += [_section(*each, width, _FLAG_WIDTH) for each in _flags(command, ctx).items()]
    if examples:
        blocks.append("Examples:\n" + textwrap.indent(textwrap.dedent(examples), "  "))
    command.format_usage(ctx, formatter)
    formatter.write("\n" + "\n\n".join(blocks))


def _flags(command: Any, ctx: Any) -> dict[str, list[tuple[str, str]]]:
    """Each flag's spelling and explanation, by heading. The explanation states the default."""
    rows: dict[str, list[tuple[str, str]]] = {
        each: [] for each in (_ARGUMENTS, *Topic, _OTHER_FLAGS)
    }
    for each in command.get_params(ctx):
        if each.param_type_name == "argument":
            rows[_ARGUMENTS].append((each.metavar, each.help))
        elif record := each.get_help_record(ctx):
            spelling = re.sub("[<>]", "", record[0])  # typer puts them around some choices only
            rows[_heading(each) or _OTHER_FLAGS].append((spelling, each.help))
    return {heading: flags for heading, flags in rows.items() if flags}


def _section(heading: str, rows: Iterable[tuple[str, str]], width: int, indent: int) -> str:
    lines = [f"{heading}:"]
    for name, text in rows:
        start = f"  {name}  "
        if len(start) > indent:
            lines.append(start.rstrip())
            start = ""
        lines.append(_wrapped(text, width, start.ljust(indent), indent))
    return "\n".join(lines)


def _wrapped(text: str, width: int, start: str, indent: int) -> str:
    """Never breaks a line inside a flag such as --time-limit."""
    return textwrap.fill(
        text, width, initial_indent=start, subsequent_indent=" " * indent, break_on_hyphens=False
    )
