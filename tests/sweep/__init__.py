"""`make sweep`: the default solver on seeded random problems of the hard kinds.

plates   problems made of rectangles, with their solutions by graded finite elements
kinds    the random draws of each kind, with truths that owe nothing to walks
trials   one call on one draw, and the table that sums many up
"""
