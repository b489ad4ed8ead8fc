"""Which of a file's variables are the three links, and how their axes lie."""
