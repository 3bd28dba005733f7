"""`nr.per: cell`: a nominal P0 and an α for each cell, which its users follow with no offset.

`formula` says which settings there are and what they give, `search` finds good ones, and
`replanning` puts them in the place of a plan that set each link's power freely.
"""
