"""What every daemon needs: settings files, units, logs, metrics, serving and the pages' assets."""
