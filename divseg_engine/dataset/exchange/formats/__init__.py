"""Dataset formats: one module a format, each with its writer and its reader."""
