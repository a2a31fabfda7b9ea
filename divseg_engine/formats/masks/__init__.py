"""Reading mask images, whose owners and meaning often have to be worked out."""
