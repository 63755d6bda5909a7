"""Simulated fleets under the daemons' own policies, and the appliance cycles that they run."""
