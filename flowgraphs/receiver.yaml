# A receiver, to use as a block: `rx: {type: receiver.yaml, modes: 64}`. It takes images or ring frames from
# a simulation, a recording or hardware, and finds the geometry and the gain from them.
version: 1

params:
  modes: 128
  order: 2   # the number of levels, over 1 ± 0.5

inputs:
  in: calibration

outputs:
  bits: slicer
  amplitudes: demux

blocks:
  calibration: {type: calibration, modes: $modes}
  restorer:    {type: restorer}
  demux:       {type: demux, modes: $modes}
  slicer:      {type: slicer, order: $order}

connections:
  - calibration -> restorer -> demux -> slicer
