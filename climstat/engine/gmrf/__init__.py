"""The GMRF cost and its witch hats, and the weather in the cost and in the score."""
