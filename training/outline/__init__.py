"""The outline network, which refines a prediction on a finer view."""
