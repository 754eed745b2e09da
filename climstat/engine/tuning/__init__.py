"""An emulator of an ensemble's fields, and the parameters that bring it closest to the observations."""
