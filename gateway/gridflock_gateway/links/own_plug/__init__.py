"""The conversation with a plug that runs our firmware, the same over every radio."""
