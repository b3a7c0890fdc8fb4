"""Run the parts of an output on threads, and keep them as checkpoints. Nothing here knows of MRI."""
