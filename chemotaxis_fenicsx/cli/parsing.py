"""What all commands share: their help, their mistakes, and a voice on one rank."""

import argparse
import sys
from collections.abc import Callable, Mapping
from typing import Any, NoReturn

from mpi4py import MPI

from ..console import show
from ..errors import InputError

WORLD = MPI.COMM_WORLD


def say(text: str) -> None:
    if WORLD.rank == 0:
        show(text, sys.stdout)


class Parser(argparse.ArgumentParser):
    """`examples` maps the words after "chemotaxis" to what they are for."""

    def __init__(self, prog: str, examples: Mapping[str, str], **options: Any) -> None:
        width = max(map(len, examples))
        lines = [f"  chemotaxis {words:{width}}  # {use}" for words, use in examples.items()]
        options["formatter_class"] = argparse.RawDescriptionHelpFormatter
        super().__init__(prog, epilog="\n".join(["examples:", *lines]), **options)

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}. See `{self.prog} --help`.")


def add_command(
    commands: Any,
    name: str,
    purpose: str,
    command: Callable[[argparse.Namespace], int],
    examples: Mapping[str, str],
) -> Parser:
    """`command` returns the exit status."""
    parser = commands.add_parser(name, help=purpose, examples=examples)
    parser.set_defaults(command=command)
    return parser
