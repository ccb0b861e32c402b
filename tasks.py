"""Set up a private environment in .venv, then run a task in it. Needs only Python 3.11 or later.

python3 tasks.py demo       run the thistle example, and write its report, result and figures to output/
python3 tasks.py app        open patchsim in a browser; takes [SCENARIO] [--port N] [--no-browser]
python3 tasks.py test       run the tests; further arguments go to pytest
python3 tasks.py lint       run ruff and mypy
python3 tasks.py docs       build the manual in output/manual
python3 tasks.py examples   run the manual's examples, and write their output and figures into it; takes [PAGE ...]
python3 tasks.py benchmark  time patchsim beside plain NumPy; takes [PART ...] [--against COMMIT], or --help
"""

import contextlib
import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
ENVIRONMENT = ROOT / ".venv"
PYTHON = ENVIRONMENT / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(*arguments: object, python: object = PYTHON, folder: Path = ROOT) -> None:
    if status := subprocess.call([str(python), "-m", *map(str, arguments)], cwd=folder):
        sys.exit(status)


def install(extras: str = "") -> None:
    """Install the project, unless this same pyproject.toml has been installed already."""
    key = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()).hexdigest()
    stamp = ENVIRONMENT / f"installed-{key[:16]}"
    if not stamp.exists():
        print("Installing into .venv (first time only) ...", flush=True)
        run("venv", ENVIRONMENT, python=sys.executable)
        run("pip", "install", "--quiet", "--disable-pip-version-check", "--editable", f".{extras}")
        stamp.touch()


def demo() -> None:
    install()
    (ROOT / "output").mkdir(exist_ok=True)
    run("patchsim", "run", "thistle-invasion", "-o", "output/thistle.nc")
    for kind in ("trajectories", "maps"):
        run("patchsim", "plot", "output/thistle.nc", "--kind", kind, "-o", f"output/thistle-{kind}.png")
    run("patchsim", "report", "output/thistle.nc", "-o", "output/thistle.html")
    print(f"\nOpen the report in a browser: {ROOT / 'output' / 'thistle.html'}")


def app(*arguments: str) -> None:
    install("[app,gis]")
    with contextlib.suppress(KeyboardInterrupt):  # Ctrl-C is the usual way to stop it
        run("patchsim", "app", *arguments, folder=Path.cwd())


def test(*arguments: str) -> None:
    install("[test]")
    run("pytest", "--numprocesses=2", "--dist=loadfile", *arguments)


def lint() -> None:
    install("[test,lint]")
    run("ruff", "check", ".")
    run("ruff", "format", "--check", ".")
    run("mypy")


def docs() -> None:
    install("[docs]")
    run("sphinx", "--quiet", "--fresh-env", "--fail-on-warning", "--keep-going", "docs", "output/manual")
    print(f"Open the manual in a browser: {ROOT / 'output' / 'manual' / 'index.html'}")


def examples(*pages: str) -> None:
    install("[test]")
    run("docs.examples", *pages)


def benchmark(*arguments: str) -> None:
    install("[test]" if {"app", "all"} & set(arguments) else "")  # that part drives a browser
    run("benchmarks", *arguments)


if __name__ == "__main__":
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("patchsim needs Python 3.11 or later.")
    tasks = {each.__name__: each for each in (demo, app, test, lint, docs, examples, benchmark)}
    task = tasks.get(sys.argv[1] if sys.argv[1:] else "")
    if task is None or (sys.argv[2:] and task in (demo, lint, docs)):
        sys.exit(__doc__)
    task(*sys.argv[2:])
