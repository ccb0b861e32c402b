"""The command that opens patchsim in a browser."""

from typing import Annotated

import typer

from patchsim.extras import require


def app(
    source: Annotated[
        str,
        typer.Argument(metavar="SCENARIO", help="A scenario file, a bundled example, a result or a RAMAS .mp file."),
    ] = "thistle-invasion",
    port: Annotated[
        int | None, typer.Option(metavar="N", min=1, max=65535, help="The port to listen on (default: any free one).")
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Change a scenario in your browser, and see the answer.

    It runs on this computer only, and works on a copy of your files. Ctrl-C stops it.

    \b
    Examples:
      patchsim app
      patchsim app my-field.toml
    """
    for module in ("htmltools", "starlette", "tomlkit", "uvicorn", "websockets"):
        require(module, "app", "patchsim app")
    from patchsim.app.server import serve

    serve(source, port or 0, open_browser=not no_browser)
