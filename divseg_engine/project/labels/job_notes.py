"""What background jobs have noted on a photo, so that they can resume."""

from collections.abc import Iterator, Mapping


class JobNotes(Mapping[str, str]):
    """An immutable map from a job's key, such as "suggest", to the inputs that the job used.

    A label file holds it under the name `stamps`.
    """

    def __init__(self, texts: Mapping[str, str] | None = None) -> None:
        self._texts = dict(sorted((texts or {}).items()))

    def __or__(self, changes: Mapping[str, str | None]) -> "JobNotes":
        """Return the notes with these changes. The value None removes a note."""
        merged = {**self._texts, **changes}
        return JobNotes({key: text for key, text in merged.items() if text is not None})

    def __getitem__(self, key: str) -> str:
        return self._texts[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._texts)

    def __len__(self) -> int:
        return len(self._texts)

    def __hash__(self) -> int:
        return hash(tuple(self._texts.items()))

    def __repr__(self) -> str:
        return f"JobNotes({self._texts})"


NO_JOB_NOTES = JobNotes()
