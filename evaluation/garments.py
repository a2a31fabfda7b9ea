"""The class of each garment in the set `parts`, whose `instances/` only number them.

The classes are model-labelled, by looking at the photos. The outlines are those of Clothing
Co-Parsing (Yang, Luo and Lin).
"""

# For each class, this maps a photo's number to the garment's instance number in that photo.
GARMENTS = {
    "hair": {1: 2, 3: 7, 8: 2, 9: 4, 10: 3, 13: 4, 14: 3, 22: 4, 26: 2, 32: 4, 33: 3, 37: 2, 56: 2},
    "trousers": {3: 10, 8: 3, 13: 5, 22: 5, 26: 3, 32: 5, 37: 4, 43: 3, 56: 3},
    "skirt or shorts": {1: 5, 6: 7, 9: 3, 10: 2, 33: 6},
    "top": {1: 1, 3: 3, 6: 1, 8: 4, 10: 1, 13: 8, 26: 7, 32: 3, 33: 9, 37: 7, 43: 6},
    "coat": {1: 8, 3: 5, 6: 8, 8: 8, 9: 2, 13: 3, 22: 3, 32: 2, 37: 3, 43: 1, 56: 1},
    "bag": {3: 1, 6: 4, 9: 1, 13: 1, 32: 1, 33: 1, 37: 1},
    "belt": {3: 2, 8: 1, 13: 2, 14: 1, 22: 1},
    "shoes": {1: 3, 3: 4, 6: 5, 8: 5, 9: 5, 10: 4, 13: 6, 14: 4, 22: 2, 26: 4, 33: 5, 37: 5, 43: 5},
    "hat": {6: 2, 43: 2},
    "scarf": {56: 4},
}
