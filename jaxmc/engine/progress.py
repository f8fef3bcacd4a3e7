"""The progress bar, on standard error."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Names the next stage and its length in updates, if known. What it returns is told of each chunk's updates.
Stage = Callable[[str, int | None], Callable[[int], None]]


def unseen(name: str, total: int | None) -> Callable[[int], None]:
    return lambda updates: None


@contextmanager
def progress_bar(show: bool | None, rank: int, unit: str = "updates") -> Iterator[Stage]:
    """`None` shows it on a terminal only. Of several processes, only the one of rank 0 has it."""
    if rank or not (sys.stderr is not None and sys.stderr.isatty() if show is None else show):
        yield unseen
        return
    from rich import console, progress

    columns = (
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TextColumn("{task.completed:,.0f} " + unit),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    terminal = console.Console(stderr=True)
    with progress.Progress(*columns, console=terminal, transient=terminal.is_terminal, redirect_stdout=False) as bar:

        def stage(name: str, total: int | None) -> Callable[[int], None]:
            for finished in bar.task_ids:
                bar.remove_task(finished)
            task = bar.add_task(name, total=total)
            return lambda updates: bar.advance(task, updates)

        yield stage
