"""Progress bars and warnings, on standard error."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from jaxgeo.core.errors import JaxgeoWarning
from jaxgeo.core.progress import listening
from jaxgeo.results.display import printable


@contextmanager
def showing_progress() -> Iterator[None]:
    """Draw a bar for the current stage; in a log file, write one line as each stage starts."""
    console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    bar = bars.add_task("", visible=False)
    current = None

    def update(stage: str, done: int, total: int) -> None:
        nonlocal current
        if stage != current:
            current = stage
            bars.reset(bar, description=printable(stage), visible=True)
            if not console.is_terminal:
                console.print(f"{printable(stage)} ...")
        bars.update(bar, completed=done, total=total)

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        console.print(f"Warning: {printable(str(message))}")

    with warnings.catch_warnings(), bars, listening(update):
        warnings.simplefilter("always", JaxgeoWarning)
        warnings.showwarning = show_warning
        yield
