"""From a photo and a prompt to nested proposals. Start reading at `Segmenter.propose`.

1. Prompt: `arguments.py` checks the input and run-length encodes it.
2. Prediction: a model, the examples of a class, or `external.py` give each cell of a view a logit
   and a logit spread.
3. Energy: `gallery.py` lists the masks that the prompt may mean, and `corrections.py` limits what
   a correction may change. `nesting.py` chooses five that `junk.py` lets through, and encodes them
   as one logit and one spread. `energy.py` turns those into unaries and diversity weights, and adds
   Potts terms and hard constraints. `superpixels.py` can make the graph smaller.
4. Nested proposals: `cuts.py` finds the exact joint optimum of that energy, with the λ and γ of
   `diversity.py`.
5. Full size: `full_size.py` carries the result to the photo's pixels, and `proposals.py` holds it.
   A region of up to 420,000 pixels is cut on its pixels, so it stays exact. For a larger one this
   step is a fit and no cut: `guided_filter.py`, `upsampling.py` and `narrow_band.py`.

`refinement.py` makes the prediction from a rough mask, with the measures of `mask_fit.py`.
`finding.py` runs steps 3 to 5 for each object that is like some examples. `partitioning`
divides a photo among several regions at once.
"""
