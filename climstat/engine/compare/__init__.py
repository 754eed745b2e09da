"""Tests of whether two random fields are alike."""
