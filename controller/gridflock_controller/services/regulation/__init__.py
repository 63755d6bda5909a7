"""Regulation at the controller: from a grid signal and anonymous totals to one broadcast."""
