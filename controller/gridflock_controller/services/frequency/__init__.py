"""Frequency response: what the operator sets for a zone, and what its plugs did."""
