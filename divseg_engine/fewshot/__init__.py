"""Few-shot segmentation: from a class's examples to its model, and from that to scored masks.

Training takes a fraction of a second, so a class is fitted anew whenever its examples change:

1. `annotations`: a photo's accepted and rejected masks become per-cell targets.
2. `training_samples`: a bounded sample of cells is drawn from each photo, with their features.
3. `class_model`: a `patch_regression` and an `mlp` are fitted to the samples of all photos.
4. `validation`: held-out examples decide how far outlines follow the class's own heatmap.

The class model is then applied to a photo:

5. `heatmap`: each cell gets a logit of belonging to the class.
6. `candidates`: a point gives masks from the segmentation model and from the heatmap.
7. `scoring`: a logistic regression on about thirty features scores each of these masks.
8. Without a prompt, `search` uses the heatmap's peaks as clicks, and `suppression` keeps separate
   masks. With a prompt, `exemplar_prompt` chooses among that prompt's candidates.
9. Where the heatmap outlines better than the segmentation model, `instance_split` decides which
   of its cells belong to one object.

"Segmentation model" means the network in `divseg_engine.models` that answers prompts. A "cell" is
one element of a `View`, which is a region of the photo sampled at some resolution.
"""
