"""Estimate from a scan what its reconstruction needs to know: noise, scale, coil maps and corrections.

In the order in which a reconstruction calls them:

    frames/                lets the frames of a series share one calibration region
    averages/              aligns the phases of averages before they are averaged
    scan_calibration.py    measures the intensity, the noise and the sampling, once for the whole scan
    noise_bound.py         lowers that noise level where the coils show it to be too high
    slice_calibration.py   whitens and compresses the coils of one slice, and finds their maps
    series_calibration.py  does the same once for all pictures of a slice that are solved together
    trajectory/            corrects a non-Cartesian slice's delays and phases, and finds its maps

They are built from:

    coils/                 virtual coils, the calibration region, and ESPIRiT
    noise/                 whitening, the noise level of k-space, and the check of a noise scan
    uncertainty.py         the measurements that the automatic weights are made from
    detail.py              one of those: how much fine detail the anatomy holds
    image_levels.py        the intensity, noise and uncertainty of an image, as `restore` needs them
    repeats.py             compares and pools repeated acquisitions, for frames and averages
    caching.py             lets threads share a costly result

Throughout, σ is the noise of one complex sample, σ² = E|noise|², and a cell is one step of the image's
Cartesian k-space, 1/FOV.
"""
