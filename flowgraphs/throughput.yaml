# Frames from one process to another, which reads and checks every value. Try: oamflow bench throughput
version: 1

params:
  floats: 1024   # in a frame
  frames: 1000000

blocks:
  source: {type: ramp_source, floats: $floats, frames: $frames}
  sink:   {type: ramp_sink}

connections:
  - source -> sink
