"""Arrays to arrays: the numerical core, which knows no file, unit or coordinate name."""
