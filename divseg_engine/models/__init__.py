"""What turns a prompt into a prediction. `registry` lists the models; each network has a folder."""
