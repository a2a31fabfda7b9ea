"""Any file: atomic writes, locks, text in any encoding, listing, names and fingerprints."""
