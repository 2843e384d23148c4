# A text as a bench would record it: dimmed, off centre and drifting. `oamflow demux` reads it back.
version: 1

params:
  text: Real frames are never centred, clean or in one format.
  noise: 2%
  modes: 128
  output: run.tif   # or .npy, or .sigmf-meta
  seed: 1

blocks:
  bits:    {type: bit_source, text: $text, bits_per_frame: $modes}
  mapper:  {type: pam_mapper, order: 2}
  synth:   {type: synthesizer, beam: pv, phases: quadratic}
  channel: {type: channel, loss: 1 dB, offset: [61.3 um, -22.8 um], drift: [0.3 um, 0 um]}
  sensor:  {type: camera, size: [1440, 1200], noise: $noise}
  record:  {type: recording_sink, path: $output}

connections:
  - bits -> mapper -> synth -> channel -> sensor -> record
