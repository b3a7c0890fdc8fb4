"""What a solver needs to know of a scan: its noise, its scale, its coils and the weights."""
