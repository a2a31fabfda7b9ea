"""The choices that a `Segmenter` offers. Light enough for `--help` to import."""

MODELS = ("auto", "basic", "deep", "superpixel")
MEASURES = ("hamming", "power", "linear")
MAX_PROPOSALS = 16
DEFAULT_PROPOSALS = 5
DEFAULT_POWER = 1.5
MAX_POWER = 8.0
MAX_LAMBDA = 1000.0
MAX_SPREAD = 100.0
LADDER_LEVELS = 63
