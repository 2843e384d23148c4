# The paper's signal through a standing speckle pattern or phase screen, to two receivers that see the same frames.
version: 1

params:
  contrast: 0.3  # 0 is no speckle
  strehl: 1      # 1 is no turbulence
  noise: 2%
  modes: 128
  frames: 500
  seed: 1

blocks:
  bits:       {type: bit_source, modes: $modes, frames: $frames}
  mapper:     {type: pam_mapper, order: 2}
  trainer:    {type: trainer, pilots: 0, frames: 32, every: 1024}
  synth:      {type: synthesizer, beam: pv}
  channel:    {type: channel}
  turbulence: {type: turbulence, strehl: $strehl, every: never}
  speckle:    {type: speckle, contrast: $contrast, grain: 30 um, every: never}
  sensor:     {type: camera, bits: 12, noise: $noise, exposure: 0.25, black_level: 512}

  filter:     {type: matched_filter}
  equalizer:  {type: equalizer, crosstalk: true}
  demapper:   {type: demapper}
  ber:        {type: ber_sink}

  # The receiver of paper_pv, which skips the training frames.
  restorer:   {type: restorer, method: scan, subtract: half_max, interpolation: nearest, samples: 1280, samples_per_mode: 10}
  demux:      {type: demux}
  skip:       {type: equalizer, learn: false}
  slicer:     {type: slicer}
  paper:      {type: ber_sink}

connections:
  - bits -> mapper -> trainer -> synth -> channel -> turbulence -> speckle -> sensor
  - sensor -> filter -> equalizer -> demapper -> ber
  - sensor -> restorer -> demux -> skip -> slicer -> paper
  - bits -> ber.reference
  - bits -> paper.reference
