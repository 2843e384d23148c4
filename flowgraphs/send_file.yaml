# A file through a noisy link that drifts, turns and loses frames, to a camera on a clock of its own.
version: 1

params:
  input: null   # a file; with none, a short text goes
  output: received.bin
  noise: 2%
  loss: 1%      # of the transmitter's frames, and again of the camera's; no number shows either
  seed: 1

blocks:
  packets:   {type: packet_source, file: $input, text: "Byte for byte, or not at all.\n", modes: 640, order: 16, process: tx}
  mapper:    {type: qam_mapper, order: 16, process: tx}
  trainer:   {type: trainer, pilots: 16, frames: 8, every: 512, process: tx}
  skipped:   {type: frame_loss, loss: $loss, silent: true, process: tx}
  synth:     {type: synthesizer, beam: pv, phases: quadratic, process: tx}
  channel:
    type: channel
    offset: [6.3 um, -4.1 um]
    wander: 8 um              # the centre drifts by about so much ...
    correlation: 1000         # ... in so many frames
    rotation: 17 deg
    rotation_drift: 0.002 deg
    loss: 1 dB
    process: tx
  shutter:   {type: shutter, samples_per_symbol: 3, clock_error: 100 ppm, process: tx}
  sensor:    {type: camera, bits: 12, noise: $noise, replicas: 2}
  dropped:   {type: frame_loss, loss: $loss, silent: true, process: frames}
  filter:    {type: matched_filter, process: frames}
  timing:    {type: timing, process: rx}
  equalizer: {type: equalizer, process: rx}
  demapper:  {type: demapper, process: rx}
  file:      {type: packet_sink, path: $output, process: rx}

connections:
  - packets -> mapper -> trainer -> skipped -> synth -> channel -> shutter -> sensor
  - sensor -> dropped -> filter -> timing -> equalizer -> demapper -> file
