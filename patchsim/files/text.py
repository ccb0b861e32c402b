"""Decoding text files as people's editors and spreadsheets save them."""

import codecs

from patchsim.errors import ScenarioError
from patchsim.remarks import warn

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def decode(content: bytes, name: str) -> str:
    """Return the text with plain line ends, whether it was UTF-8, UTF-16, UTF-32 or Windows-1252."""
    encoding = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), "utf-8")
    if encoding == "utf-8" and content[:200].count(0) > len(content[:200]) / 4:
        encoding = "utf-16-be" if content[0:200:2].count(0) > content[1:200:2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        text = content.decode("cp1252", errors="replace")
        if encoding != "utf-8" or "\ufffd" in text or "\0" in text:
            raise ScenarioError(f"{name} is not text that patchsim can decode. Save it as UTF-8.") from None
        line = content.count(b"\n", 0, error.start) + 1
        warn(f"{name} is not UTF-8 (line {line}), so was read as Windows-1252. If names look wrong, save it as UTF-8.")
    if "\0" in text:
        raise ScenarioError(f"{name} is not a text file. Save it as plain text, in UTF-8.")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
