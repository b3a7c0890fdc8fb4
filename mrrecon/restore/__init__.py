"""Restore images and sinograms: denoising, deblurring, super-resolution and tomography."""
