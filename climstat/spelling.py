"""Messages are written with the command line's options. A Python caller reads them with keywords."""

import re

_OPTION = re.compile(r"(?<![^\s(])--([a-z]+(?:-[a-z]+)*)(?![\w/=-]|\.\w)(?: ('[^']*'|[^\s]*[^\s,;:.)]))?")
#: These take a mapping in Python, and the last two hold numbers.
_MAPPINGS = ("select", "assume_units", "obs_error", "prior")
#: A word that follows an option is its value if it is one of these, or is not in small letters.
_CHOICES = re.compile(
    "start|middle|end|first|last|area|none|shared|yearly|pooled|gamma|gev|normal|lognormal|gennormal|moments"
    "|land|ocean|max|min|nearest|bilinear|conservative|cost|score"
)
_OTHER_NAMES = {"jobs": "workers", "no_plot": "figures=()"}


def with_keywords(text: str) -> str:
    """Text in which each option is spelt as its keyword.

    >>> print(with_keywords("Use a smaller --block-years, --stamps end or --select season=JJA."))
    Use a smaller `block_years`, stamps='end' or select={'season': 'JJA'}.
    >>> print(with_keywords("--grid 2 fits /data/a--b.nc, unlike `cdo --help`"))
    grid=2 fits /data/a--b.nc, unlike `cdo --help`
    """
    parts = text.split("`")
    parts[::2] = [_OPTION.sub(_keyword, outside) for outside in parts[::2]]
    return "`".join(parts)


def _keyword(option: re.Match[str]) -> str:
    name = option[1].replace("-", "_")
    name = _OTHER_NAMES.get(name, name)
    word = option[2] or ""
    is_prose = re.fullmatch(r"[a-z']*|\(.*|--.*", word) and not _CHOICES.fullmatch(word)
    if is_prose:
        return f"`{name}` {with_keywords(word)}".rstrip()
    word = word.strip("'")
    key, equals, value = word.partition("=")
    if name in _MAPPINGS and equals:
        return f"{name}={{{key!r}: {value if name in _MAPPINGS[2:] else repr(value)}}}"
    is_number = re.fullmatch(r"-?[\d.]+(e-?\d+)?", word)
    return f"{name}={word if is_number else repr(word)}"
