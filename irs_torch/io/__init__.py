"""Channel, solution, checkpoint and configuration files."""
