"""Calendars, time coordinates, and the steps that make up a season."""
