"""YAML configs, and the scenarios and surfaces that they describe."""
