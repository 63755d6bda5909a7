"""What the operator can ask of a zone. Each is a folder: policy, service, preview and routes."""
