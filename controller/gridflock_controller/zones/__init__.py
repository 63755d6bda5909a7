"""A zone while a process drives it, and what it gives its services."""
