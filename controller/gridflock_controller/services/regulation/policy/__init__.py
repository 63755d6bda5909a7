"""The pure policy: a signal and totals in, one broadcast out."""
