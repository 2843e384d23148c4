# A simulated ring of photodetectors that stands in for a digitiser: it waits for `receive_tcp`, and sends it a text.
version: 1

params:
  address: 127.0.0.1:4210
  text: From a ring of detectors that is not there yet.
  detectors: 1024
  modes: 128
  noise: 0.5%
  seed: 1

blocks:
  ring:
    type: simulator.yaml
    text: $text
    modes: $modes
    noise: $noise
    sensor: ring_array
    sensor.detectors: $detectors
    sensor.bits: 15   # the positive half of an int16
    process: ring
  sink: {type: digitiser_sink, address: $address, sample: int16}

connections:
  - ring -> sink
