"""Sound collage: a target imitated with the sounds of something else."""
