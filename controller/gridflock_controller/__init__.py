"""The controller: it drives zones, and serves the operator's API and console."""
