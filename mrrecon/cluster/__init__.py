"""Share the work among the tasks of an array job, and submit that job to Slurm."""
