"""Label Studio's JSON files, which divseg only reads."""
