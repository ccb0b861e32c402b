"""Does an ARM processor give the same numbers as this one? Run: python -m experiments.arm

This needs Debian with its package qemu-user, and no special rights. It unpacks Debian's arm64 Python into a temporary
folder, with the aarch64 wheels of the libraries installed here. The same scenarios then run here and under emulation.
"""

import os
import pickle
import platform
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib import metadata
from pathlib import Path

import numpy as np
import xarray as xr

import patchsim

ROOT = Path(__file__).resolve().parents[1]
RELATIVE, ABSOLUTE = 1e-9, 1e-12  # the tolerances
SHORT = {"run.years": 6, "run.replicates": 9}  # more replicates than fill a vector
SCENARIOS = {
    "A small field, by dense matrices": ("thistle-extinction", {"run.years": 25}),
    "A large field, by the FFT and the stencil": (
        "thistle-complete",
        {"landscape.grid.columns": 50, "landscape.grid.rows": 47},
    ),
    "Whole individuals": ("spear-thistle-field", {"run.individuals": True}),
    "Kernels, maps, budgets and prices": ("black-grass", {}),
}


def results() -> dict[str, xr.Dataset]:
    return {
        title: patchsim.simulate(patchsim.load(example).replace(SHORT | changes))
        for title, (example, changes) in SCENARIOS.items()
    }


def unpack_python(folder: Path) -> Path:
    """Unpack arm64 Python and all that it needs. apt keeps its state in the folder, so the system is left as it was."""
    folder.chmod(0o755)  # under root, apt downloads as another user
    for name in ("lists/partial", "archives/partial"):
        (folder / name).mkdir(parents=True)
    (folder / "status").touch()
    settings = ["APT::Architecture=arm64", "APT::Architectures=arm64", f"Dir::Cache={folder}"]
    settings += [f"Dir::State={folder}", f"Dir::State::status={folder / 'status'}"]
    apt = ["apt-get", "-qq", *(f"--option={setting}" for setting in settings)]
    subprocess.run([*apt, "update"], check=True)
    subprocess.run([*apt, "install", "--download-only", "--no-install-recommends", "python3", "libstdc++6"], check=True)
    for package in (folder / "archives").glob("*.deb"):
        subprocess.run(["dpkg-deb", "--extract", package, folder / "system"], check=True)
    return folder / "system"


def install_wheels(folder: Path, python_version: str) -> Path:
    """Install patchsim's libraries for aarch64, in the versions that are installed here."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    versions = folder / "versions.txt"
    versions.write_text("\n".join(f"{each.name}=={each.version}" for each in metadata.distributions()))
    options = ["--quiet", "--disable-pip-version-check", "--only-binary=:all:", f"--python-version={python_version}"]
    options += [f"--platform=manylinux{glibc}_aarch64" for glibc in ("2014", "_2_24", "_2_26", "_2_27", "_2_28")]
    options += [f"--constraint={versions}", f"--target={folder / 'libraries'}"]
    subprocess.run([sys.executable, "-m", "pip", "install", *options, *project["dependencies"]], check=True)
    return folder / "libraries"


def emulated_results(folder: Path) -> dict[str, xr.Dataset]:
    system = unpack_python(folder)
    python = (system / "usr/bin/python3").resolve()
    libraries = install_wheels(folder, python.name.removeprefix("python"))
    environment = {
        "PYTHONPATH": os.pathsep.join([str(ROOT), str(libraries)]),
        "PATCHSIM_CACHE_DIR": str(folder / "compiled"),
        "NUMBA_CACHE_DIR": str(folder / "compiled"),
    }
    script = """
import pickle, platform, sys
from experiments.arm import results
assert platform.machine() == "aarch64"
sys.stdout.buffer.write(pickle.dumps(results()))
"""
    command = [shutil.which("qemu-aarch64"), "-cpu", "neoverse-n1", "-L", system, python, "-S", "-c", script]
    return pickle.loads(subprocess.check_output(command, env=environment))


def largest_gap(found: xr.Dataset, expected: xr.Dataset) -> float:
    """The largest relative difference in any variable, among values above the absolute tolerance."""
    gaps = [abs(found[name] / values.where(abs(values) > ABSOLUTE) - 1) for name, values in expected.items()]
    return float(np.max([gap.fillna(0).max() for gap in gaps if gap.size]))


def main() -> None:
    if not (shutil.which("qemu-aarch64") and shutil.which("apt-get")):
        sys.exit("This check needs Debian and its emulator. Install that with: apt-get install qemu-user")
    print("Running under emulation, which takes some minutes ...", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        emulated = emulated_results(Path(folder))
    for title, expected in results().items():
        print(f"{title}: the largest relative difference is {largest_gap(emulated[title], expected):.1g}")
        xr.testing.assert_allclose(emulated[title], expected, rtol=RELATIVE, atol=ABSOLUTE)
    print(f"aarch64 and {platform.machine()} agree to {RELATIVE:g}.")


if __name__ == "__main__":
    main()
