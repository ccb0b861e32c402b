"""The colours that the figures and the report share."""

# Okabe and Ito's colours, without the yellow that vanishes on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Dashes tell lines apart in greyscale too. With the colours, 35 lines all differ. Lengths are in line widths.
DASHES = ((), (3.7, 1.6), (5, 1.5, 1, 1.5), (1, 1.5), (8, 2))
SEQUENTIAL = "viridis"
