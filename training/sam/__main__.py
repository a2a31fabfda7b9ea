"""Writes SAM's graphs to `assets/models`."""

from divseg_engine.core.resources import asset_path
from training.sam.export import export_sam

export_sam(asset_path("models"))
