"""The pure policy: a response that keeps the grid stable, and events from totals."""
