"""What turns a prompt into a belief. `registry` lists the models; each network has a folder."""
