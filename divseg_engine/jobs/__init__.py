"""Long work on the photos of a folder.

A `PhotoJob` goes through photos with progress, cancelling and `workers`. The `DraftingJob` is the
one that makes drafts: it gets each photo's masks from one of the `sources`, stores them, and leaves
a stamp by which the next run resumes. Tracking depends on the frame before, so it has its own loop,
but stores its drafts and stamps through the same `LabelProject.put_drafts`.
"""
