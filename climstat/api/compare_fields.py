"""`compare_fields`, whose regions may come from files."""

from climstat.api.regions import reading_regions
from climstat.methods.compare import compare as method

compare_fields = reading_regions(method.compare_fields, "regions")
compare_fields.__module__ = __name__  # where pickle looks for it
