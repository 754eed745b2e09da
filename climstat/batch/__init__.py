"""Recipes: finding runs, doing the steps that are due, and keeping the ledger and the report."""
