"""The home's side of a neighbourhood's power cap."""
