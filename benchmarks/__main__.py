"""Run the named benchmarks, or all of them."""

import argparse
import ast
import os
import subprocess
import sys
from pathlib import Path

from benchmarks.peers import ONE_THREAD

FOLDER = Path(__file__).parent


def available() -> dict[str, str]:
    """Each module that has a `main()`, with the first line of its docstring. None is imported."""
    found = {}
    for path in sorted(FOLDER.glob("[!_]*.py")):
        module = ast.parse(path.read_text(encoding="utf-8"))
        if any(isinstance(node, ast.FunctionDef) and node.name == "main" for node in module.body):
            found[path.stem] = (ast.get_docstring(module) or "").partition("\n")[0]
    return found


def run(name: str) -> bool:
    """A process each, so that no benchmark inherits another's imports, caches or thread limits."""
    program = f"from benchmarks.{name} import main; raise SystemExit(main())"
    finished = subprocess.run([sys.executable, "-c", program], cwd=FOLDER.parent, env=os.environ | ONE_THREAD)
    return finished.returncode == 0


def main() -> None:
    benchmarks = available()
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="\n".join(f"{name:<22}{summary}" for name, summary in benchmarks.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("names", nargs="*", metavar="NAME")
    names = parser.parse_args().names or list(benchmarks)
    for name in names:
        if name not in benchmarks:
            parser.error(f"no benchmark is called {name!r}. Choose from: {', '.join(benchmarks)}.")
    failed = []
    for name in names:
        print(f"\n== {name}: {benchmarks[name]}", flush=True)
        if not run(name):
            failed.append(name)
    if failed:
        sys.exit(f"\nDid not finish: {', '.join(failed)}")


if __name__ == "__main__":
    main()
