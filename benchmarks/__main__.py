"""Time patchsim, and print a table of medians with their ranges. The machine should have two idle cores."""

import argparse
import os
import platform
import subprocess
import sys
import tempfile
from importlib.metadata import version
from pathlib import Path

from benchmarks import table
from benchmarks.contenders import Contest, checkout, exported, git
from benchmarks.parts import HEADLINE, PARTS


def processor() -> str:
    """Its name, and the instruction set that LLVM takes it for, since virtual machines often give a vague name."""
    from llvmlite import binding

    name = platform.processor() or platform.machine()
    if sys.platform == "darwin":
        name = subprocess.check_output(["sysctl", "-n", "machdep.cpu.brand_string"], text=True)
    elif sys.platform == "linux":
        lines = Path("/proc/cpuinfo").read_text().splitlines()
        name = next((line.partition(":")[2] for line in lines if line.startswith("model name")), name)
    features = binding.get_host_cpu_features()
    vectors = [feature for feature in ("avx2", "avx512f", "neon", "sve") if features.get(feature)]
    return f"{name.strip()} ({', '.join([binding.get_host_cpu_name(), *vectors])}), {os.cpu_count()} cores"


def read_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser("python3 tasks.py benchmark", description=__doc__)
    others = ", ".join(name for name in PARTS if name not in HEADLINE)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(HEADLINE)} (the default); {others}; all")
    parser.add_argument("--against", metavar="COMMIT", help="time this commit too, in turns with the working files")
    parser.add_argument(
        "--turns", type=int, metavar="N", help="how often to time everything (default: 1 to 7, by part)"
    )
    arguments = parser.parse_intermixed_args()
    if unknown := set(arguments.parts) - {"all", *PARTS}:
        parser.error(f"there is no part '{min(unknown)}'. Choose from: {', '.join(PARTS)}, all")
    if arguments.turns is not None and arguments.turns < 1:
        parser.error("--turns must be at least 1")
    if arguments.against and not git("ls-tree", "--end-of-options", arguments.against, "patchsim"):
        parser.error(f"git finds no commit '{arguments.against}' that holds patchsim")
    return arguments


def main() -> None:
    arguments = read_arguments()
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scipy", "xarray"))
    print(f"{processor()}; {platform.system()}, Python {platform.python_version()}, {libraries}")
    print("Medians of the turns, with their range. A ratio is taken within each turn. ns are per patch and year.\n")
    with tempfile.TemporaryDirectory(prefix="patchsim-benchmark-") as folder:
        versions = [checkout(Path(folder, "checkout"))]
        if arguments.against:
            versions.append(exported(arguments.against, Path(folder, "other")))
        contest = Contest(versions, arguments.turns)
        print(table.header([each.name for each in versions]), flush=True)
        for name in PARTS if "all" in arguments.parts else arguments.parts or HEADLINE:
            for line in PARTS[name](contest):
                print(line, flush=True)


if __name__ == "__main__":
    main()
