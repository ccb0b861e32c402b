"""Set up a private environment in .venv, then run a task in it. Needs only Python 3.11 or later.

python3 tasks.py demo       run the thistle example, and write its report, result and figures to output/
python3 tasks.py app        open patchsim in a browser; takes [SCENARIO] [--port N] [--no-browser]
python3 tasks.py test       run the tests; further arguments go to pytest
python3 tasks.py oldest     run a few tests, or those named, on the lowest versions that pyproject.toml allows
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
INTERPRETER = "Scripts/python.exe" if os.name == "nt" else "bin/python"
PYTHON = ENVIRONMENT / INTERPRETER
QUICK_TESTS = ["tests/cli/test_every_command.py", "tests/landscape/test_gis.py", "tests/runs/test_stored_results.py"]


def run(*arguments: object, python: object = PYTHON, folder: Path = ROOT) -> None:
    if status := subprocess.call([str(python), "-m", *map(str, arguments)], cwd=folder):
        sys.exit(status)


def install(extras: str = "", *more: str, environment: Path = ENVIRONMENT) -> None:
    """Install the project, unless this same pyproject.toml has been installed already. `more` goes to pip."""
    key = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + f"{ROOT}{extras}".encode()).hexdigest()
    stamp = environment / f"installed-{key[:16]}"
    if not stamp.exists():
        print(f"Installing into {environment.relative_to(ROOT)} (first time only) ...", flush=True)
        run("venv", environment, python=sys.executable)
        options = ["--quiet", "--disable-pip-version-check", "--editable", f".{extras}", *more]
        run("pip", "install", *options, python=environment / INTERPRETER)
        stamp.touch()


def lowest_versions(*extras: str) -> list[str]:
    """The requirements of the package and of these extras, each held to its lower bound."""
    import tomllib  # here, so that an older Python gets as far as the message below

    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    requirements = list(project["dependencies"])
    for extra in extras:
        requirements += project["optional-dependencies"][extra]
    return [each.replace(">=", "==", 1) for each in requirements]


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


def oldest(*arguments: str) -> None:
    """Run this with the oldest Python that is allowed, since old libraries have no wheels for new ones."""
    environment = ENVIRONMENT / "oldest"
    install("[test]", "--only-binary=:all:", *lowest_versions("app", "cluster", "gis"), environment=environment)
    tests = arguments or ["-m", "", *QUICK_TESTS]  # an empty -m lets in those marked long
    run("pytest", "--numprocesses=2", "--dist=loadfile", *tests, python=environment / INTERPRETER)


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
    tasks = {each.__name__: each for each in (demo, app, test, oldest, lint, docs, examples, benchmark)}
    task = tasks.get(sys.argv[1] if sys.argv[1:] else "")
    if task is None or (sys.argv[2:] and task in (demo, lint, docs)):
        sys.exit(__doc__)
    task(*sys.argv[2:])
