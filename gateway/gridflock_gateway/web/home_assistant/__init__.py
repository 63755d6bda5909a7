"""Shows the home to Home Assistant, by MQTT discovery, and takes its commands."""
