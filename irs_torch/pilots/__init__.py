"""From pilots to channels, and the patterns to send them with."""
