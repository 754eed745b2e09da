"""`bias_st`, whose regions may come from files."""

from climstat.api.regions import reading_regions
from climstat.methods.bias import st as method

bias_st = reading_regions(method.bias_st, "subregion")
bias_st.__module__ = __name__  # where pickle looks for it
