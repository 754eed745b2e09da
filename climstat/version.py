"""The version of the package, and of the files that it stores."""

VERSION = "1.2.0"

#: Written to every result as ``climstat_format``. Raise it only together with a migration.
FORMAT = 1

#: Raise this when a file that was read without complaint gives other numbers. Recipes then redo their runs.
READING = 2
