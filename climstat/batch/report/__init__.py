"""The report of a recipe: static pages, made from the records alone, that need no network.

`site` writes what has changed. `news`, `ranking` and `failures` answer the three questions of the front
page, and the templates lay them out.
"""
