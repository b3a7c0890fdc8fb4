"""Virtual coils, the calibration region of k-space, and coil maps by ESPIRiT."""
