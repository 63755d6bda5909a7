"""The ways of reaching devices. A link speaks one protocol, and holds no policy."""
