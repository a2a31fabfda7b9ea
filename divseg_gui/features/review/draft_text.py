"""What the window says about a draft."""

from divseg_engine.project.labels.photo_labels import LabelObject

_SOURCES = {
    "suggest": "suggested",
    "find": "found",
    "box": "from a box",
    "track": "tracked",
    "segment": "from a batch",
}


def source_text(item: LabelObject) -> str:
    """A script's own name for itself stays as it is."""
    return f"track {item.track}" if item.track else _SOURCES.get(item.source, item.source)


def score_text(item: LabelObject) -> str:
    return "" if item.score is None else f"{item.score:.0%}"


def origin(item: LabelObject) -> str:
    """Its source, score and disagreement, as far as it has them."""
    score = score_text(item) and f"score {score_text(item)}"
    spread = "" if item.disagreement is None else f"proposals disagree by {item.disagreement:.0%}"
    return ", ".join(filter(None, ("Draft", source_text(item), score, spread)))
