version: 1
params: {noise: 0, seed: 7}
blocks:
  bits: {type: bit_source, modes: 16, frames: 5}
  mapper: {type: pam_mapper}
  synth: {type: synthesizer}
  sensor: {type: ring_array, detectors: 80, noise: $noise, exposure: 0.3}
  restorer: {type: restorer}
  demux: {type: demux}
  slicer: {type: slicer}
  ber: {type: ber_sink}
connections:
  - bits -> mapper -> synth -> sensor -> restorer -> demux -> slicer -> ber
  - bits -> ber.reference
