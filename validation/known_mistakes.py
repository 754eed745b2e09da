"""Mistakes of the kinds that tests miss most easily, as (file, right text, wrong text)."""

KNOWN_MISTAKES = []
