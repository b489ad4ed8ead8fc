"""Tables of an element's measured states, as people save them."""
