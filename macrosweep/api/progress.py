"""A sweep's progress: a bar on a terminal, and plain lines anywhere else."""

from __future__ import annotations

import time
from typing import Self

from rich.progress import BarColumn, Progress, TextColumn

from macrosweep.api.console import err, say
from macrosweep.flows.reporter import Reporter, duration

_FIRST_LINE_SECONDS = 2.0
_LONGEST_PAUSE_SECONDS = 60.0


class TerminalReporter(Reporter):
    def __init__(self) -> None:
        self._bar: Progress | None = None
        self._calls = 0
        # The clock starts at the first stored block, so that start-up does not spoil the rate.
        self._start = (0.0, 0)
        self._pause = _FIRST_LINE_SECONDS
        self._next_line = time.monotonic() + self._pause

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_error: object) -> None:
        self._remove_bar()

    def say(self, text: str) -> None:
        say(text, console=err)

    def progress(self, done: int, total: int) -> None:
        now = time.monotonic()
        self._calls += 1
        if self._calls <= 2:
            self._start = (now, done)
        text = f"{done:,}/{total:,} points ({100 * done // total}%)"
        seconds, points = now - self._start[0], done - self._start[1]
        if seconds > 0.5 and points:
            rate = points / seconds
            text += f", {rate:,.{0 if rate >= 10 else 2}f}/s, {duration((total - done) / rate)} left"
        if done == total:
            self._remove_bar()
        elif err.is_terminal and not (err.is_dumb_terminal or err.is_jupyter):
            self._draw(done, total, text)
        elif now >= self._next_line and self._calls > 1:
            self.say(text)
            self._pause = min(1.5 * self._pause, _LONGEST_PAUSE_SECONDS)
            self._next_line = now + self._pause

    def _draw(self, done: int, total: int, text: str) -> None:
        if self._bar is None:
            columns = (BarColumn(bar_width=24), TextColumn("{task.description}", markup=False))
            self._bar = Progress(*columns, console=err, transient=True, refresh_per_second=4)
            self._bar.add_task(text, total=total)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=done, description=text)

    def _remove_bar(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None
