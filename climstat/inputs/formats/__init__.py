"""One small interface to stored arrays, and its back ends."""
