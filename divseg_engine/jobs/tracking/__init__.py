"""The tracking job, which propagates accepted objects through the frames of a clip as drafts."""

from divseg_engine.jobs.tracking.run import track

__all__ = ["track"]
