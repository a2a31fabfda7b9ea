"""What background work has noted on a photo, so that it can resume."""

from collections.abc import Iterator, Mapping


class JobNotes(Mapping[str, str]):
    """An immutable map from a piece of work, such as "suggest", to what it was done with."""

    def __init__(self, texts: Mapping[str, str] | None = None) -> None:
        self._texts = dict(sorted((texts or {}).items()))

    def __or__(self, changes: Mapping[str, str | None]) -> "JobNotes":
        """With these set. None removes one."""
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
