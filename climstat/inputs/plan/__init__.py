"""The second stage of reading: which steps go, with what weights, into which means."""
