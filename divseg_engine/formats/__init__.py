"""The dataset formats, each with its reader and its writer."""
