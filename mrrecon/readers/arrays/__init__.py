"""K-space that is stored as one array, whatever the container."""
