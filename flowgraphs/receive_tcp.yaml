# Connect to a digitiser, read little-endian int16 ring frames until it closes, and write the decoded bytes.
version: 1

params:
  address: 127.0.0.1:4210
  detectors: 1024   # more than four for each mode
  modes: 128
  output: received.bin

blocks:
  source: {type: digitiser_source, address: $address, channels: $detectors, sample: int16, process: rx}
  rx:     {type: receiver.yaml, modes: $modes, process: rx}
  file:   {type: file_sink, path: $output, process: rx}

connections:
  - source -> rx -> file
