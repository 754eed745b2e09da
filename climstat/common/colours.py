"""The colours of better and worse, for every figure and for the HTML report.

Readers with any common colour blindness can tell blue from orange. Red is left to a positive bias.
"""

#: Each from the palest to the darkest.
BETTER_SHADES = ("#d1e5f0", "#92c5de", "#2166ac")
WORSE_SHADES = ("#fee0b6", "#fdb863", "#a85000")
#: For a change that is too small to be either.
UNCHANGED_SHADE = "#f7f7f7"
