"""Where a running sweep sends its news."""


class Reporter:
    """Says nothing. The terminal and Prefect each have a subclass."""

    def say(self, text: str) -> None:
        """One line of plain text."""

    def progress(self, done: int, total: int) -> None:
        """Called when solving starts and as each block is stored, with counts of points."""


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.1f} s" if seconds < 10 else f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:,.1f} h"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
