"""A progress bar on standard error."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, ProgressColumn, Task, TimeElapsedColumn
from rich.text import Text

_LONG = 10  # seconds


class TimeLeft(ProgressColumn):
    """For long work only. The pace is measured from the first report on, so tuning does not count."""

    def render(self, task: Task) -> Text:
        left = task.time_remaining
        if not left or (task.elapsed or 0) + left < _LONG:
            return Text("")
        return Text(f"about {timedelta(seconds=int(left))} left", style="progress.remaining")


@contextmanager
def progress(label: str, total: int, shown: bool) -> Iterator[Callable[[int], None]]:
    """Gives a function that takes the number done so far. A lower number means that the work has begun again."""
    if not shown:
        yield lambda done: None
        return
    # A notebook redraws a line of text as a terminal does. Its own display would need ipywidgets.
    console = Console(stderr=True, force_jupyter=False, force_terminal=Console().is_jupyter or None)
    columns = label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn(), TimeLeft()
    with Progress(*columns, console=console, redirect_stdout=False, speed_estimate_period=math.inf) as bar:
        task = bar.add_task(label, total=total)

        def show(done: int) -> None:
            if done < bar.tasks[0].completed:
                bar.reset(task, start=False)  # forgets the pace
                bar.tasks[0].start_time = started
            bar.update(task, completed=done)

        started = bar.tasks[0].start_time
        yield show
