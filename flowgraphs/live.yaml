# An endless link with a wandering beam, to watch and tune: oamflow run live --monitor
version: 1

params:
  noise: 15%
  modes: 128
  frames: endless
  seed: 1

blocks:
  bits:        {type: bit_source, pattern: random, frames: $frames, bits_per_frame: $modes}
  mapper:      {type: pam_mapper, order: 2}
  synth:       {type: synthesizer, beam: pv, phases: quadratic}
  channel:     {type: channel, offset: [20 um, -10 um], wander: 6 um, correlation: 100}
  sensor:      {type: camera, noise: $noise, exposure: 0.6}
  calibration: {type: calibration}
  restorer:    {type: restorer}
  demux:       {type: demux, modes: $modes}
  slicer:      {type: slicer, window: 4}
  ber:         {type: ber_sink}

connections:
  - bits -> mapper -> synth -> channel -> sensor -> calibration -> restorer -> demux -> slicer -> ber
  - bits -> ber.reference
