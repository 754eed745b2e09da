"""Recipes, the ledger and executors."""
