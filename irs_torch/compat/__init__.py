"""What keeps the programs of earlier releases working."""
