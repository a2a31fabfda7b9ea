"""GeoJSON, as QuPath and GIS programs use it."""
