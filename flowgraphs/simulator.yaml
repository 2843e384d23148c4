# A transmitter, a channel and a sensor, to use as a block where a hardware source will go:
# `sensor: {type: simulator.yaml, text: Hello}`.
version: 1

params:
  text: Junsu Kim Stream
  modes: 128
  order: 2
  sensor: camera   # or ring_array
  noise: 2%

outputs:
  out: sensor
  sent: bits

blocks:
  bits:    {type: bit_source, text: $text, modes: $modes, order: $order}
  mapper:  {type: pam_mapper, order: $order}
  synth:   {type: synthesizer, beam: pv, phases: quadratic}
  channel: {type: channel}
  sensor:  {type: $sensor, noise: $noise}

connections:
  - bits -> mapper -> synth -> channel -> sensor
