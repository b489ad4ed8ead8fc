"""Which of a file's variables are the three links, and how their axes lie.

`names` finds each link's *pool*, the variables that could be that link. A *view* (in `axes`) is one
guess at what a variable's axes are. A *layout* (in `layouts`) is one view for each link, such that
their lengths agree. `choice` takes a layout if only one is likely, and `links` makes its arrays.
Otherwise `offers` tries ever wider pools, and `suggestions` asks the user which layout is meant.
"""
