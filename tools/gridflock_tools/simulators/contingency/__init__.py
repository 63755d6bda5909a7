"""A grid that loses generation, and fleets of loads that answer."""
