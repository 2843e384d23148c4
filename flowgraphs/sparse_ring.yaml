# 128 bits a frame on a small ring of photodetectors, from one laser with a low offset.
# See docs/background/dense-links.md.
version: 1

params:
  detectors: 257
  noise: 2%   # on each detector, of the clean frame's peak
  modes: 128
  frames: 1000
  seed: 1

blocks:
  bits:     {type: bit_source, modes: $modes, frames: $frames}
  mapper:   {type: qam_mapper, order: 2}   # ±1
  synth:    {type: synthesizer, beam: pv, harmonics: all, phases: quadratic}
  precoder: {type: precoder, offset: 3.5}
  sensor:   {type: ring_array, detectors: $detectors, noise: $noise}
  filter:   {type: matched_filter}
  demapper: {type: demapper}
  ber:      {type: ber_sink}

connections:
  - bits -> mapper -> synth -> precoder -> sensor -> filter -> demapper -> ber
  - bits -> ber.reference
