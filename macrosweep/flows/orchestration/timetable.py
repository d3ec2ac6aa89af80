"""When a schedule fires, checked before any server starts."""

from __future__ import annotations

import re
from datetime import timedelta
from typing import TYPE_CHECKING
from zoneinfo import available_timezones

from macrosweep.errors import InputError, suggest
from macrosweep.flows.orchestration.prefect_server import turn_telemetry_off

if TYPE_CHECKING:
    from prefect.schedules import Schedule

_UNIT_SECONDS = {"": 1, "s": 1, "m": 60, "min": 60, "h": 3600, "d": 86_400, "w": 7 * 86_400}


def timetable(cron: str | None, interval: str | None, timezone: str) -> Schedule:
    if (cron is None) == (interval is None):
        raise InputError('Give one of --cron, such as "0 6 * * MON", and --interval, such as 12h.')
    zones = available_timezones() | {"UTC"}
    if timezone not in zones:
        hint = suggest(timezone, sorted(zones))
        advice = hint if hint.startswith("Did") else "Give a name such as Europe/London."
        raise InputError(f"There is no time zone {timezone!r}. {advice}")
    period = None if interval is None else _period(interval)
    turn_telemetry_off()
    from prefect.schedules import Cron, Interval

    if period is not None:
        return Interval(period, timezone=timezone)
    _check_cron(str(cron))
    return Cron(str(cron), timezone=timezone)


def _check_cron(rule: str) -> None:
    # The very parser that the server will use.
    from prefect._vendor.croniter import CroniterBadDateError, croniter
    from prefect.schedules import Cron

    try:
        # It would read a sixth field as seconds, which other programs put first.
        if len(rule.split()) > 5:
            raise ValueError
        Cron(rule)
        croniter(rule).get_next()
    except CroniterBadDateError:
        raise InputError(f"--cron {rule!r} names a date that never comes.") from None
    except ValueError:
        raise InputError(
            f'--cron {rule!r} is not five fields (minute hour day month weekday), as in "0 6 * * MON".'
        ) from None


def _period(text: str) -> timedelta:
    found = re.fullmatch(r"(\d{1,7}(?:\.\d+)?) ?([a-z]*)", text.strip().lower())
    seconds = float(found[1]) * _UNIT_SECONDS.get(found[2], 0) if found else 0
    if not 1 <= seconds <= 10 * 366 * 86_400:
        raise InputError(
            f"--interval must be a time from 1s to ten years, such as 30m, 12h or 7d, not {text!r}."
        )
    return timedelta(seconds=seconds)
