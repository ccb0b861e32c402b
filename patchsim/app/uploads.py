"""Files on their way from a browser to the studio.

Each file is the body of a request of its own, so the guard's limit on a request is the limit on a file. The answer is
a receipt. When a browser has sent all the files that were chosen together, it gives their receipts over its socket.
"""

import secrets
from collections.abc import AsyncIterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path


class Uploads:
    def __init__(self, folder: Path):
        self._folder = folder
        self._waiting: dict[str, Path] = {}

    async def receive(self, chunks: AsyncIterable[bytes]) -> str:
        """Keep a file, and give its receipt."""
        receipt = secrets.token_hex(12)
        path = self._folder / receipt
        try:
            with path.open("wb") as file:
                async for chunk in chunks:
                    file.write(chunk)
        except BaseException:
            path.unlink(missing_ok=True)
            raise
        self._waiting[receipt] = path
        return receipt

    @contextmanager
    def claimed(self, files: Sequence[Mapping[str, str]]) -> Iterator[list[tuple[str, Path]]]:
        """The name and place of each file, from its `name` and `receipt`. Any that is not moved away is deleted."""
        found = [(file["name"], self._waiting.pop(file["receipt"])) for file in files]
        try:
            yield found
        finally:
            for _, path in found:
                path.unlink(missing_ok=True)
