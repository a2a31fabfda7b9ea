"""What the window says about a draft."""

from divseg_engine.project.labels.photo_labels import LabelObject

_SOURCES = {
    "suggest": "suggested",
    "find": "found",
    "box": "from a box",
    "track": "tracked",
    "segment": "from a batch",
    "import": "imported",
    "refine": "left out by Refine",
}


def source_text(item: LabelObject) -> str:
    """Return where the draft came from. A source that a script has named is shown unchanged."""
    return f"track {item.track}" if item.track else _SOURCES.get(item.source, item.source)


def score_text(item: LabelObject) -> str:
    return "" if item.score is None else f"{item.score:.0%}"


def origin(item: LabelObject) -> str:
    """Return a line with the draft's source, score and disagreement, where it has them."""
    score = score_text(item) and f"score {score_text(item)}"
    spread = "" if item.disagreement is None else f"proposals disagree by {item.disagreement:.0%}"
    return ", ".join(filter(None, ("Draft", source_text(item), score, spread)))
