"""Run the examples of the manual's pages, and write what they print and draw back into the pages.

Usage: python3 tasks.py examples [PAGE ...]

The blocks of a page run in order, in one empty folder and one namespace:

- A `toml` or `csv` block whose first line is `# NAME.toml` or `# NAME.csv` becomes that file.
- A `python` block is run. In an `sh` block, the lines that start with `patchsim` are run. Other blocks are not.
- An `output` block holds what the example before it printed, its warnings included. A comment on the line above may
  say `<!-- lines 4-9 -->` to keep only those, or `<!-- within 20% -->` for numbers that depend on the processor.
- A picture `figures/NAME.png` is the file NAME.png that one of the page's examples saved.

tests/test_docs.py runs the same examples, and checks that they still print what the pages show.
"""

import io
import re
import shlex
import sys
import tempfile
import tomllib
import warnings
from collections.abc import Iterator
from contextlib import chdir, redirect_stderr, redirect_stdout
from pathlib import Path
from typing import Any

import matplotlib
from PIL import Image

from patchsim import ScenarioWarning
from patchsim.cli import main
from patchsim.files.atomic import replacing

DOCS = Path(__file__).resolve().parent
PAGES = [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- (?P<options>.*) -->\n)?```(?P<language>\w*)\n(?P<text>(?s:.*?))^```", re.MULTILINE)
_WIDEST_FIGURE = 1400  # pixels


def outputs(page: Path) -> Iterator[tuple[re.Match[str], str]]:
    """Run a page's examples in the working folder. Yield each output block, with the text that it should hold."""
    namespace: dict[str, Any] = {}
    printed = ""
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, text = block["language"], block["text"]
        if language == "output":
            span = re.search(r"lines (\d+)-(\d+)", block["options"] or "")
            lines = printed.strip("\n").splitlines()
            lines = lines[int(span[1]) - 1 : int(span[2])] if span else lines
            yield block, "".join(f"{line.rstrip()}\n" for line in lines)
            printed = "\n".join(set(printed.splitlines()) - set(lines))
        elif language in ("python", "sh"):
            _refuse_hidden_warning(page, printed)
            printed = _run(language, text, namespace)
        elif name := re.match(r"# (\S+\.(?:toml|csv))\n", text):
            Path(name[1]).write_text(text[name.end() :], encoding="utf-8")
        elif language == "toml":
            tomllib.loads(text)
    _refuse_hidden_warning(page, printed)


def figures(page: Path) -> list[str]:
    """The names of the pictures that a page's examples are to make."""
    return re.findall(r"figures/([\w-]+\.png)", page.read_text(encoding="utf-8"))


def _refuse_hidden_warning(page: Path, printed: str) -> None:
    if warning := re.search("^Warning: .*", printed, re.MULTILINE):
        raise RuntimeError(f"An example of {page.name} warns, but the page does not show its output. {warning[0]}")


def _run(language: str, text: str, namespace: dict[str, Any]) -> str:
    with redirect_stdout(printed := io.StringIO()), redirect_stderr(printed), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", ScenarioWarning)
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}")
        if language == "python":
            exec(text, namespace)
        for line in text.replace("\\\n", " ").splitlines() if language == "sh" else ():
            if line.startswith("patchsim ") and not line.startswith("patchsim app") and _command(line):
                raise RuntimeError(f"{line}\n{printed.getvalue()}")
    return printed.getvalue()


def _command(line: str) -> int:
    """Run a line that may end in `> FILE`, and return its exit status."""
    _, *arguments = shlex.split(line, comments=True)
    if arguments[-2:-1] != [">"]:
        return main(arguments)
    with open(arguments[-1], "w", encoding="utf-8") as file, redirect_stdout(file):
        return main(arguments[:-2])


def refresh(page: Path) -> None:
    """Rewrite a page's output blocks and figures."""
    text = page.read_text(encoding="utf-8")
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for block, printed in reversed(list(outputs(page))):
            text = text[: block.start("text")] + printed + text[block.end("text") :]
        for name in figures(page):
            with Image.open(name) as picture, replacing(DOCS / "figures" / name) as temporary:
                picture.thumbnail((_WIDEST_FIGURE, picture.height), Image.Resampling.LANCZOS)
                picture.convert("RGB").quantize(method=Image.Quantize.MAXCOVERAGE).save(temporary, "png", optimize=True)
    with replacing(page) as temporary:
        temporary.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    matplotlib.use("Agg")
    chosen = {Path(name).stem for name in sys.argv[1:]}
    if unknown := chosen - {page.stem for page in PAGES}:
        sys.exit(f"There is no page '{min(unknown)}'.\n\n{__doc__}")
    (DOCS / "figures").mkdir(exist_ok=True)
    for each in (page for page in PAGES if page.stem in chosen or not chosen):
        print(each.name, flush=True)
        refresh(each)
