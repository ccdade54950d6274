"""This package is the command line.

The exit status is 0 for success, 1 if a fit or a check failed, and 2 for bad input.
"""

import atexit
import gc
import io
import json
import sys

import click

from ..support.errors import InputError, SolveError
from .commands import commands
from .display import say
from .progress import readings

_INTERRUPTED = 130


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        arguments = sys.argv[1:]
        # A run makes millions of long-lived objects and few cycles. Looking for garbage less
        # often, and not at all on exit, saves a fifth of a short run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a terminal that lacks ξ shows a ? instead
    try:
        with readings():
            sys.exit(commands.main(arguments, prog_name="dsg-pyomo", standalone_mode=False) or 0)
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(2)
    except click.ClickException as error:
        status, message = 2, f"{error.format_message()} See 'dsg-pyomo --help'."
    except InputError as error:
        status, message = 2, str(error)
    except SolveError as error:
        status, message = 1, str(error)
    except MemoryError:
        status, message = 1, "out of memory. Use fewer cells, or --method reduced."
    except (click.Abort, KeyboardInterrupt):
        status, message = _INTERRUPTED, "interrupted."
    for line in f"Error: {message}".split("\n"):
        say(line, err=True)
    if "--json" in arguments:
        click.echo(json.dumps({"error": message}))
    sys.exit(status)
