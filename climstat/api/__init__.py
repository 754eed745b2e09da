"""The exported functions that read their datasets themselves."""
