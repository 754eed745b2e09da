"""Text files as editors and spreadsheets save them."""

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from climstat.common.labels import listing
from climstat.errors import ClimstatError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


@dataclass(frozen=True)
class Text:
    content: str
    guessed: bool
    """Whether it is not Unicode, so that letters beyond ASCII may have been taken for others."""

    def doubt_about(self, used: object, path: Path) -> str:
        """A warning, if such letters are among what was ``used`` of it."""
        words = re.findall(r"[^\s'\",]*[^\x00-\x7f][^\s'\",]*", str(used)) if self.guessed else []
        if not words:
            return ""
        return (
            f"{path}: not in UTF-8, so it was read as Western European text; "
            f"if {listing(dict.fromkeys(words), 3)} is garbled, save it as UTF-8"
        )


def decoded(path: Path) -> Text:
    """Decode by the byte-order mark, else as UTF-8, else as Windows' Western code page."""
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise ClimstatError(f"{path}: {error.strerror}", "Check the path and its permissions") from error
    encodings = [encoding for mark, encoding in _MARKS if raw.startswith(mark)][:1]
    if not encodings and b"\0" in raw[:2]:
        encodings = ["utf-16-be" if raw[0] == 0 else "utf-16-le"]
    for encoding in encodings or ("utf-8", "cp1252"):
        try:
            text = raw.decode(encoding)
        except UnicodeDecodeError as error:
            if encoding == "utf-8" and b"\0" not in raw and not raw.decode(errors="ignore").isascii():
                # Part of it is UTF-8, which a code page would garble.
                line = raw.count(b"\n", 0, error.start) + 1
                raise ClimstatError(
                    f"{path}: line {line} is not in UTF-8, though other text is",
                    "Retype it, and save as UTF-8",
                ) from error
            continue
        if "\0" not in text:
            return Text(_with_plain_lines(text.lstrip("\ufeff").rstrip("\x1a")), encoding == "cp1252")
    raise ClimstatError(
        f"{path}: not a text file", "Save it as plain text in UTF-8 (from a spreadsheet, as CSV)"
    )


def _with_plain_lines(text: str) -> str:
    """A lone carriage return ends a line, as on old Macs, unless it is within quotes, as part of a name."""
    parts = text.replace("\r\n", "\n").split('"')
    paired = len(parts) % 2 == 1
    return '"'.join(part if paired and i % 2 else part.replace("\r", "\n") for i, part in enumerate(parts))
