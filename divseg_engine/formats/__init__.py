"""The dataset formats. Each has one module or folder, with its reader and its writer.

`catalogue.py` lists them. `reading.py` and `writing.py` define what a reader and a writer do.
"""
