r"""TOML whose paths may be written as on Windows.

TOML takes a backslash for an escape, so that ``obs\tas.nc`` would have a tab in it. The text is
therefore read twice, as TOML and with slashes, and each value is taken from the reading that makes sense.
"""

import tomllib
from pathlib import Path
from typing import Any

from climstat.errors import ClimstatError
from climstat.inputs.request.finding import matches
from climstat.labels import common_start


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    readings = []
    errors = []
    for form in dict.fromkeys([text, text.replace("\\\\", "/").replace("\\", "/")]):
        try:
            readings.append(tomllib.loads(form))
        except tomllib.TOMLDecodeError as error:
            errors.append(error)
    if not readings:
        raise ClimstatError(
            f"{path}: not valid TOML: {errors[-1]}", 'Correct that line; text goes in "plain quotes"'
        ) from errors[-1]
    return _merged(readings[0], readings[-1], path.parent)


def _merged(strict: Any, slashed: Any, base: Path) -> Any:
    if strict == slashed or type(strict) is not type(slashed):
        return strict
    if isinstance(strict, dict):
        return {key: _merged(value, slashed.get(key, value), base) for key, value in strict.items()}
    if isinstance(strict, list):
        return (
            [_merged(*pair, base) for pair in zip(strict, slashed)] if len(strict) == len(slashed) else strict
        )
    return slashed if isinstance(strict, str) and _means_slashes(strict, slashed, base) else strict


def _means_slashes(strict: str, slashed: str, base: Path) -> bool:
    if _exists(strict, base):
        return False
    if "\\" in strict or not strict.isprintable():
        return True
    # Such as obs\ua200.nc, which TOML reads as one letter of the Yi script.
    folder = slashed[: slashed.find("/", len(common_start([strict, slashed])))]
    return _exists(folder, base) and not folder.endswith("/")


def _exists(text: str, base: Path) -> bool:
    """A dataset may have a label before it, and several paths."""
    last = text.rpartition("=")[2].rpartition(",")[2]
    return any(part and matches(part, base, lambda *_: None) for part in (text, last))
