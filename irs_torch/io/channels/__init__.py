"""Channel files: those of any origin, and those that irs-torch writes."""
