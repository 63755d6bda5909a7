"""Regulation in a home: each pump and heater answers the broadcast inside its own bounds."""
