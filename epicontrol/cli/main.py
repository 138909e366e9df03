"""The ``epicontrol`` command. It loads a subcommand only when that is asked for."""

from __future__ import annotations

import importlib
import io
import os
import sys
from collections.abc import Sequence

import click

from epicontrol import __version__
from epicontrol.core.errors import EpicontrolError, InfeasibleError, InputError, unknown_name

COMMANDS = {
    "models": "List the catalogue, or show or copy one model.",
    "study": "Do the whole analysis of a paper, in one step.",
    "analyze": "Find R0, the equilibria and their stability.",
    "simulate": "Run a model over time.",
    "design": "Design a controller, and check it on the nonlinear model.",
    "optimize": "Find the optimal intervention.",
    "prove": "Decide stability for all parameter values.",
    "verify": "Check a certificate, or the claims of a paper.",
    "fit": "Estimate parameters from a table of data.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command:
        if cmd_name not in COMMANDS:
            raise unknown_name("command", cmd_name, COMMANDS)
        command: click.Command = importlib.import_module(f"epicontrol.cli.{cmd_name}").command
        command.name = cmd_name
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="epicontrol")
def group() -> None:
    """A control-systems design toolkit for epidemics. Start with: epicontrol study seir

    Exit status: 0 done; 1 a negative answer (refuted, specification missed, infeasible); 2 bad input;
    3 undecided or not converged.
    """


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a legacy console has no β
    try:
        return int(group.main(arguments, prog_name="epicontrol", standalone_mode=False) or 0)
    except click.ClickException as error:
        error.show()
        return 2
    except (click.Abort, KeyboardInterrupt):
        return _fail("interrupted", 130)
    except EpicontrolError as error:
        return _fail(
            str(error), 2 if isinstance(error, InputError) else 1 if isinstance(error, InfeasibleError) else 3
        )
    except (MemoryError, RecursionError):
        return _fail("the problem is too large for this machine. Simplify the model or shorten the run.", 3)
    except Exception as error:
        if os.environ.get("EPICONTROL_DEBUG"):
            raise
        # Status 1 would pass for a negative answer.
        fault = f"{type(error).__name__}: {error}"
        return _fail(f"a fault in epicontrol ({fault}). Set EPICONTROL_DEBUG=1 to see where.", 3)


def _fail(message: str, status: int) -> int:
    shown = "".join(letter if letter.isprintable() or letter == "\n" else " " for letter in message)
    click.echo(f"Error: {shown}", err=True)
    return status
