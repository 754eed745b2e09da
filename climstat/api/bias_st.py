"""`bias_st` can be imported from here too."""

from climstat.api.bias import bias_st

__all__ = ["bias_st"]
