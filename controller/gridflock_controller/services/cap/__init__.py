"""The neighbourhood power cap: which starts may go ahead, and when."""
