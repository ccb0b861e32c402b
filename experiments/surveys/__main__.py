"""Run the checks. Each is a function of the folder of surveys and a folder to write in, and returns a table."""

import argparse
from pathlib import Path

import patchsim
from experiments.surveys import exact, fields, hindcasts, space

SIMULATED = (
    exact.spread,
    space.kalman,
    space.calibration,
    fields.field_map,
    fields.linear_field,
    fields.sprayed_fields,
)
REAL = (exact.gompertz, exact.likelihoods, exact.crossbill, hindcasts.broadbalk, hindcasts.barberry)
CHECKS = {check.__name__: check for check in (*REAL, *SIMULATED)}


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m experiments.surveys", description="Check fits and forecasts.")
    parser.add_argument("checks", nargs="*", metavar="CHECK", help=f"any of: {', '.join(CHECKS)} (default: all)")
    parser.add_argument("--data", type=Path, help="the folder of real surveys, which docs/checks.md describes")
    parser.add_argument("-o", "--output", type=Path, default="output/surveys", help="default: %(default)s")
    options = parser.parse_args(arguments)
    for name in options.checks or CHECKS:
        if name not in CHECKS:
            parser.error(f"there is no check '{name}'. Choose from: {', '.join(CHECKS)}.")
        if CHECKS[name] in REAL and options.data is None:
            parser.error(f"{name} needs real surveys. Give their folder with --data.")
    output = options.output.expanduser()
    for name in options.checks or CHECKS:
        print(f"Running {name} ...", flush=True)
        try:
            output.mkdir(parents=True, exist_ok=True)
            table = CHECKS[name](options.data and options.data.expanduser(), output)
            table.to_csv(output / f"{name}-result.csv")
        except (OSError, patchsim.ScenarioError) as error:
            parser.exit(2, f"{name}: {error}\n")
        print(table.drop(columns=["method", "notes"], errors="ignore").to_string(float_format="%.4g"), flush=True)


if __name__ == "__main__":
    main()
