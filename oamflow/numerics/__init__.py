"""Numerical tools that `optics` and `dsp` share. They know nothing of pair modes.

kernel, kernel_cache    compile hot loops with numba, and keep the machine code on disk
simd, unrolled          explicit vector instructions for those loops
random, smooth_noise    reproducible random numbers, and noise that is correlated in time or space
polar, ellipse          polar coordinates on an image, about a round or an elliptical beam
interpolation           bilinear, cubic and windowed-sinc interpolation
separable_filter        filter or resample an image, one axis at a time
minimum_phase           the complex field that has a given intensity round a circle
pruned_dft              a Fourier transform that computes only a band of bins
matrix_product          a matrix product whose rounding does not depend on the batch
rounding                round numbers for results that people read
"""
