"""What an operator sets up and keeps: settings files, keys, backups and the broker's files."""
