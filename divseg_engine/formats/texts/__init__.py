"""Other tools' text files: their code pages, and the many forms of a class list."""
