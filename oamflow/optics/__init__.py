"""The simulated optical link, as functions of arrays. Equation numbers are the paper's; see docs/background/physics.md.

beams/      the intensity of pair modes, I(r, φ) = Σ A_p · u_p(r) · cos²(pφ + Δφ_p/2)
channel/    turbulence and speckle
sensors/    the counts that a camera or a ring of detectors reads
holograms/  the patterns that make that light on a spatial light modulator
bench/      from a modulator's grey levels, through lenses and an iris, to the light on a camera
"""
