"""Simulates a day's peak under a neighbourhood cap."""
