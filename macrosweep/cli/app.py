"""Gather the commands, and turn known failures into a message and an exit code."""

import pkgutil
import warnings
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

import macrosweep
from macrosweep.cli import commands
from macrosweep.errors import InputError, MacrosweepError

FIRST_IN_HELP = ("run", "solve", "models", "show")


class _Commands(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        names = super().list_commands(ctx)
        return [name for name in FIRST_IN_HELP if name in names] + sorted(set(names) - set(FIRST_IN_HELP))

    def invoke(self, ctx: Any) -> Any:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = _show_warning
                return super().invoke(ctx)
        except MacrosweepError as error:
            _complain("Error", error)
            raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def _show_warning(message: object, *_where: Any, **_more: Any) -> None:
    _complain("Warning", message)


def _complain(heading: str, message: object) -> None:
    from macrosweep.api.console import err, say

    say(f"{heading}: {message}", style="red" if heading == "Error" else "yellow", console=err)


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"macrosweep {macrosweep.__version__}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version and exit.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Solve macroeconomic models globally, over grids of calibrations."""


def build_app() -> typer.Typer:
    # Plain help, because loading rich's formatter would take longer than all the rest of `--help`.
    app = typer.Typer(
        cls=_Commands,
        callback=_options,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
    )
    for module in pkgutil.iter_modules(commands.__path__):
        if not module.name.startswith("_"):
            import_module(f"{commands.__name__}.{module.name}").register(app)
    return app
