# The paper's perfect vortex and circular scan, under its published conditions. docs/background/paper.md has the method.
version: 1

params:
  modes: 128
  noise: 2%      # on each pixel, of the clean frame's peak
  range: 0.5     # the levels span 1 ± range
  order: 2
  strehl: 1      # 1 is no turbulence
  contrast: 0    # 0 is no speckle
  frames: 500
  seed: 1

blocks:
  bits:       {type: bit_source, modes: $modes, order: $order, frames: $frames}
  mapper:     {type: pam_mapper, order: $order, range: $range, labels: natural}
  synth:      {type: synthesizer, beam: pv}
  channel:    {type: channel}
  turbulence: {type: turbulence, strehl: $strehl, every: 10}
  speckle:    {type: speckle, contrast: $contrast, grain: 30 um}
  # The exposure and black level leave room for speckle and for 10% noise, which are then not clipped.
  sensor:     {type: camera, pitch: 1 um, bits: 12, noise: $noise, exposure: 0.25, black_level: 512}
  restorer:
    type: restorer
    method: scan
    subtract: half_max
    interpolation: nearest  # FITTED to the published error rates; the paper does not say
    samples: 1280           # FITTED, at 128 modes
    samples_per_mode: 10    # the same fit, carried to more modes
  demux:      {type: demux}
  slicer:     {type: slicer}
  ber:        {type: ber_sink}

connections:
  - bits -> mapper -> synth -> channel -> turbulence -> speckle -> sensor -> restorer -> demux -> slicer -> ber
  - bits -> ber.reference
