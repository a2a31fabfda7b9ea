"""Finding likely mistakes in a folder's labels. Nothing here changes a file of the project.

1. `measuring.py`: a worker embeds each object, compares its outline with the model's, and searches
   the photo for objects that have no mask.
2. `statistics.py`: a bounded sample of those measurements shows what is usual for each class.
3. `ranking.py`: what is unusual becomes a finding with a score.

`job.py` runs these steps. The fixes are in `project/labels/findings.py`.
"""
