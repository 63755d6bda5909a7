"""Moves a home's load in time: as its operator dispatches, or by its own tariff."""
