"""One module for each subcommand, which declares all about it as its attribute ``command``."""
