"""The three links, their synthetic models and their estimation errors."""
