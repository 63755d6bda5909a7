"""One model for each kind of appliance: what it draws, its bounds and its slack."""
