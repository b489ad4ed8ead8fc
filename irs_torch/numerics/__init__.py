"""Linear algebra, derivatives, random streams and units, with no notion of a link."""
