"""Names of runs, fields and seasons as parts of file names."""

import hashlib
import re
from collections import Counter
from collections.abc import Sequence

#: Two such words leave room for the result's own name within a file system's 255 bytes.
_LONGEST = 60


def file_words(labels: Sequence[str], hyphens: bool = True) -> dict[str, str]:
    """A safe word for each label, distinct even where the file system ignores case.

    A label that has to be changed ends in a digest of itself. A word that is followed by a hyphen
    and another word must have no ``hyphens``.

    >>> list(file_words(["run01", "a/b", "a b"]).values())
    ['run01', 'a_b_c14cddc0', 'a_b_c8687a08']
    """
    unsafe = r"[^A-Za-z0-9_-]" if hyphens else r"[^A-Za-z0-9_]"
    alike = Counter(label.lower() for label in labels)
    words = {}
    for label in labels:
        word = re.sub(unsafe, "_", label)[:_LONGEST]
        if word != label or alike[label.lower()] > 1:
            word += "_" + hashlib.sha256(label.encode(errors="backslashreplace")).hexdigest()[:8]
        words[label] = word
    return words
