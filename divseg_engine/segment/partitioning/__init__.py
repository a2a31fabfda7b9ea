"""From strokes of several regions to one label map. Start reading at `Partitioner.solve`.

1. `prompt.py` checks the input, and run-length encodes it.
2. `features.py` describes each cell of a view by the model's features and by a filter bank.
3. Each region gets a score in each cell, which is the sum of three terms: a softmax regression on
   the stroked cells (`classifier.py`), the model's mask for each stroke (`votes.py`), and the
   geodesic distance to the region's strokes (`nearness.py`).
4. `problem.py` adds Potts terms, and minimises that one energy by α-expansion.
5. `label_upsampling.py` carries the labels to the photo's pixels. This step is a fit and no cut.
6. `partition.py` holds the result, and gives one region its nested proposals.

`scene_model.py` learns the scores of step 3 from finished photos, in place of strokes.
"""
