"""The networks, and the models that use them to turn a prompt into a prediction.

`interfaces` says what a model can do, and `registry` lists the models. Each network has a folder. A
`View` is a region of the photo that is resampled to a grid, and a cell is one pixel of that grid.
"""
