"""The proposals as cards, with the controls that shape them."""
