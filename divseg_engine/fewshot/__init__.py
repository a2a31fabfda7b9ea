"""Few-shot segmentation: from a class's examples to its model, and from that to scored masks.

Training takes about a second, so a class is fitted anew whenever its examples change:

1. `annotations`: a photo's accepted and rejected masks become per-cell targets.
2. `training_samples`: sites are drawn from each photo, as many as `budget` gives it.
3. `class_model`: a `patch_regression` gives a coarse semantic map, an `mlp` refines it to cells,
   and `outline` learns how far a mask should follow the result.

The class model is then applied to a photo:

4. `heatmap`: each cell gets a logit of the class, and the direction to its object's centre.
5. `candidates`: masks come from the heatmap's components, which `flow` splits along those
   directions, and from the segmentation model.
6. `scoring`: logistic regressions on `candidate_features` score each of these masks.
7. Without a prompt, `search` prompts the model where the maps are high, and `suppression` keeps
   separate masks. With a prompt, `exemplar_prompt` chooses among that prompt's candidates.

`selection` chooses the photos to label.

"Segmentation model" means the network in `divseg_engine.models` that answers prompts. A "cell" is
one element of a `View`, which is a region of the photo sampled at some resolution.
"""
