"""A home's contract: limits that an operator may set, under a service curve."""
