"""Simulated fleets of pool pumps and heaters that follow a regulation signal."""
