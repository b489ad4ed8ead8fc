"""Which of a file's variables are the three links, and how their axes lie.

Each link has a pool of variables, from its flag or from their `names`. Each variable has a few
guesses at what its `axes` are. Joining one guess for each link on the lengths that they share gives
`layouts`. If one stands out it is the `choice`, and its arrays become the `links`. If not, `offers`
joins ever wider pools until some fit, and `suggestions` asks about whatever those fits differ in.
"""
