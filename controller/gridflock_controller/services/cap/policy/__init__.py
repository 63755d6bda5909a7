"""The pure policy: counts and tickets in, a decision for each slot out."""
