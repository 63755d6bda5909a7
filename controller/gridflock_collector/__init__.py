"""The collector: it knows a neighbourhood's homes, so that the controller need not."""
