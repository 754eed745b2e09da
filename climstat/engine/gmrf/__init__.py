"""The score by spatial scale, and the weather in it and in the cost."""
