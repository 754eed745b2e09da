"""The report of a recipe: static pages, made from the records alone, that need no network.

`content` is what the ledger hands over. `news` finds what is new and what failed, `ranking` how the runs
compare, and `differences` the same without observations. `sentences`, `chart` and `figures` put that into
words and pictures. `site` fills the templates, and writes the pages that have changed.
"""
