# As paper, with a small surface.
format_version: 1
elements: 10
