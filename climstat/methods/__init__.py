"""Fields to one result Dataset. These functions are the Python API."""
