"""What the commands share: choices, exit statuses and progress."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import typer

from napari_hippo.errors import HippoError

FAILED, WRONG_CALL = 1, 2


def fail(message: str, status: int) -> NoReturn:
    typer.echo(f"Error: {message}", err=True)
    raise SystemExit(status)


def note(text: str) -> None:
    typer.echo(f"Note: {text}", err=True)


@contextmanager
def checking_the_call() -> Iterator[None]:
    """Errors in here are the call's fault, not a scan's."""
    try:
        yield
    except HippoError as error:
        fail(str(error), WRONG_CALL)


@contextmanager
def progress_bar(title: str) -> Iterator[Callable[[int, int], None]]:
    """Yields a function of (done, total). It draws nothing unless a person is watching."""
    if not sys.stderr.isatty():
        yield lambda done, total: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=sys.stdout.isatty()) as bar:
        task = bar.add_task(title, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
