"""The `macrosweep` command."""


def main() -> None:
    from macrosweep.cli.app import build_app

    build_app()(prog_name="macrosweep")
