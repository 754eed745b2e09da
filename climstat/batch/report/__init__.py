"""The report of a recipe: static pages, made from the records alone, that need no network.

`content` is what the ledger hands over. `news` finds what is new and what failed, `ranking` how the runs
compare, and `differences` the same without observations. `means` has the global means, `findings` what
the other steps found, and `caveats` the warnings of all; `facts` chooses the numbers that records keep for
them. `sentences`, `chart` and `figures` give words and pictures.
`site` fills the templates, and writes the pages that have changed.
"""
