"""Frequency response: settings down, totals up."""
