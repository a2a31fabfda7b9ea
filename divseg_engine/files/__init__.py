"""Files of any kind: atomic writes, text in any encoding, listing, names and fingerprints."""
