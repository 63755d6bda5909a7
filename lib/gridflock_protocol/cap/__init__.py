"""Messages and reports of the neighbourhood power cap."""
