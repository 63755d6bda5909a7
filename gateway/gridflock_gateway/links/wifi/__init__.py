"""Plugs that reach the gateway over Wi-Fi."""
