# The paper's Laguerre-Gauss beam and radial integration, under its published conditions.
# docs/background/paper.md has the method.
version: 1

params:
  modes: 128
  noise: 2%      # on each sample of the integrated profile, of the clean profile's peak
  range: 0.5     # the levels span 1 ± range
  order: 2
  strehl: 1      # 1 is no turbulence
  contrast: 0    # 0 is no speckle
  frames: 500
  seed: 1

blocks:
  bits:       {type: bit_source, modes: $modes, order: $order, frames: $frames}
  mapper:     {type: pam_mapper, order: $order, range: $range, labels: natural}
  synth:      {type: synthesizer, beam: lg}
  channel:    {type: channel}
  turbulence: {type: turbulence, strehl: $strehl, every: 10}
  speckle:    {type: speckle, contrast: $contrast, grain: 30 um}
  sensor:     {type: camera, pitch: 1 um, bits: 12, exposure: 0.25, black_level: 512}
  restorer:
    type: restorer
    method: integrate
    samples: 2880           # FITTED to the published error rates, at 128 modes; the paper does not say
    samples_per_mode: 22.5  # the same fit, carried to more modes
  # FITTED: the published rates match noise on the profile. For noise on the pixels, set `noise` to 0 and `sensor.noise`.
  noisy:      {type: profile_noise, noise: $noise}
  demux:      {type: demux}
  slicer:     {type: slicer}
  ber:        {type: ber_sink}

connections:
  - bits -> mapper -> synth -> channel -> turbulence -> speckle -> sensor -> restorer -> noisy -> demux -> slicer -> ber
  - bits -> ber.reference
