"""Few-shot segmentation: from a class's examples to its model, and from that to scored masks.

Training takes about a second, so a class is fitted anew whenever its examples change:

1. `annotations`: a photo's accepted and rejected masks become per-cell targets.
2. `training_samples`: sites are drawn from each photo, as many as `budget` gives it.
3. `class_model`: two `patch_regression`s give coarse maps, an `mlp` refines them to cells, and
   `outline` learns how far a mask should follow the result.

The class model is then applied to a photo:

4. `heatmap`: each cell gets a logit of belonging to the class.
5. `candidates`: masks come from the heatmap's components and from the segmentation model.
6. `scoring`: one logistic regression scores each of these masks.
7. Without a prompt, `search` prompts the model where the maps are high, and `suppression` keeps
   separate masks. With a prompt, `exemplar_prompt` chooses among that prompt's candidates.

`selection` chooses the photos to label.

"Segmentation model" means the network in `divseg_engine.models` that answers prompts. A "cell" is
one element of a `View`, which is a region of the photo sampled at some resolution.
"""
