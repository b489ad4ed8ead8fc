# As paper, with a large surface.
format_version: 1
elements: 400
