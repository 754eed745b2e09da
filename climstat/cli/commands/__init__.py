"""One module for each subcommand, which declares all about it."""
