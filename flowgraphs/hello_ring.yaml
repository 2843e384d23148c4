# A text over 128 pair modes, through a simulated ring of photodetectors.
version: 1

params:
  text: Junsu Kim Stream
  noise: 2%   # on each detector, of the clean frame's peak
  modes: 128
  seed: 1

blocks:
  bits:     {type: bit_source, text: $text, bits_per_frame: $modes}
  mapper:   {type: pam_mapper, order: 2}
  synth:    {type: synthesizer, beam: pv, phases: quadratic}
  channel:  {type: channel}
  sensor:   {type: ring_array, detectors: 8192, noise: $noise}
  restorer: {type: restorer}
  demux:    {type: demux, modes: $modes}
  slicer:   {type: slicer}
  text:     {type: text_sink}
  ber:      {type: ber_sink}

connections:
  - bits -> mapper -> synth -> channel -> sensor -> restorer -> demux -> slicer -> text
  - slicer -> ber
  - bits -> ber.reference
