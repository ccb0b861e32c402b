"""The manual's recipe for a new process works as written: one file, and one name in the registry."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.mark.long
def test_the_manuals_process_passes_the_contract(tmp_path):
    shutil.copytree(ROOT / "patchsim", tmp_path / "patchsim", ignore=shutil.ignore_patterns("*.pyc"))
    code = re.search(r"^```py\n(.*?)^```", (ROOT / "docs/contributing.md").read_text("utf-8"), re.MULTILINE | re.DOTALL)
    (tmp_path / "patchsim/processes/emigration.py").write_text(code[1], encoding="utf-8")
    with (tmp_path / "patchsim/processes/registry.py").open("a") as registry:
        registry.write("from patchsim.processes.emigration import Emigration\nPROCESSES += (Emigration,)\n")
    shutil.copy(Path(__file__).with_name("test_contract.py"), tmp_path)
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q", "-k", "emigration"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, "8 passed" in done.stdout) == (0, True), done.stdout
