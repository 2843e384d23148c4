# Read ring frames, as float32 vectors, from GNU Radio's ZMQ PUSH Sink, and write the decoded bytes.
version: 1

params:
  address: 127.0.0.1:4211
  detectors: 1024   # the sink's Vector Length: more than four for each mode
  modes: 128
  frames: null      # how many to read; null reads until GNU Radio goes away
  tags: false       # the sink's Pass Tags
  output: received.bin

blocks:
  source: {type: gnuradio_source, address: $address, shape: $detectors, frames: $frames, tags: $tags}
  rx:     {type: receiver.yaml, modes: $modes, process: rx}
  file:   {type: file_sink, path: $output, process: rx}

connections:
  - source -> rx -> file
