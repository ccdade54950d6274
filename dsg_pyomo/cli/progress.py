"""This module shows progress on standard error, as a live line on a terminal or else as a log."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from .display import say


class _Handler(logging.Handler):
    def __init__(self, show: Callable[[logging.LogRecord], None]) -> None:
        super().__init__()
        self.show = show

    def emit(self, record: logging.LogRecord) -> None:
        self.show(record)


@contextmanager
def readings() -> Iterator[None]:
    """Say once what was read from each table, however often a command reads it."""
    logger, said = logging.getLogger("dsg_pyomo.tables"), set()

    def show(record: logging.LogRecord) -> None:
        if (line := record.getMessage()) not in said:
            said.add(line)
            _print_above_live_line(line)

    with ExitStack() as stack:
        stack.callback(setattr, logger, "propagate", logger.propagate)
        logger.propagate = False
        _listen(stack, logger, _Handler(show), logging.INFO)
        yield


def _print_above_live_line(line: str) -> None:
    if sys.stderr.isatty():
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)  # erases the live line
    say(line, err=True)


def _listen(stack: ExitStack, logger: logging.Logger, handler: _Handler, level: int) -> None:
    stack.callback(logger.setLevel, logger.level)
    stack.callback(logger.removeHandler, handler)
    logger.setLevel(level)
    logger.addHandler(handler)


@contextmanager
def progress(only: str = "dsg_pyomo") -> Iterator[None]:
    """Show what the logger `only` and those below it report."""
    logger, stream = logging.getLogger(only), sys.stderr
    with ExitStack() as stack:
        if stream.isatty():
            handler, level = _Handler(_live_line(stack)), logging.DEBUG
        else:
            handler = _Handler(lambda record: print(record.getMessage(), file=stream, flush=True))
            level = logging.INFO
        _listen(stack, logger, handler, level)
        # Pyomo logs to standard output, which is for results, and what it logs is raised as well.
        pyomo = logging.getLogger("pyomo")
        stack.callback(pyomo.setLevel, pyomo.level)
        pyomo.setLevel(logging.CRITICAL)
        yield


def _live_line(stack: ExitStack) -> Callable[[logging.LogRecord], None]:
    from rich.console import Console
    from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

    columns = (
        SpinnerColumn("line"),
        TimeElapsedColumn(),
        TextColumn("{task.description} {task.fields[detail]}", markup=False),
    )
    # The solver's own output is captured meanwhile, so the display holds on to the real stream.
    display = Progress(
        *columns,
        console=Console(file=sys.stderr),
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    task = stack.enter_context(display).add_task("Starting", total=None, detail="")

    def show(record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            _print_above_live_line(record.getMessage())
        elif record.levelno >= logging.INFO:
            display.update(task, description=record.getMessage(), detail="")
        else:
            display.update(task, detail=f"| {record.getMessage()}")

    return show
