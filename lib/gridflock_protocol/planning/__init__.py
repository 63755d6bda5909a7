"""Dispatch from anonymous counts: what goes up, and what comes down."""
