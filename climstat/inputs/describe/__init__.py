"""The first stage of reading: what a dataset holds, from its headers."""
