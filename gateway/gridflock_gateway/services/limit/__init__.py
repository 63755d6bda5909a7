"""Keeps a home under a limit: the operator's, a main fuse or a capacity tariff."""
