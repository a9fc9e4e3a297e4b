"""Colours and sizes."""

# Okabe and Ito's palette, which all common kinds of colour blindness tell apart.
BLUE, ORANGE, GREEN, VERMILION, SKY, PURPLE = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#56B4E9", "#CC79A7"
GREY, LIGHT_GREY = "#6E6E6E", "#CFCFCF"
#: Sizes of letters, in points.
TINY, SMALL, MEDIUM = 6, 7, 8
#: Widths in a journal, in inches.
COLUMN, TWO_COLUMNS = 3.4, 7.0
