# A file as 2-PAM, written as one hologram a frame for a phase-only modulator. See docs/tasks/one-laser.md.
version: 1

params:
  input: null   # a file; with none, a short text goes
  modes: 128
  folder: holograms

blocks:
  bits:      {type: bit_source, file: $input, text: "One hologram for each frame.\n", modes: $modes}
  mapper:    {type: pam_mapper, order: 2}
  synth:     {type: synthesizer, beam: pv, phases: quadratic}
  precoder:  {type: precoder}
  holograms: {type: hologram_encoder}
  files:     {type: hologram_frame_sink, folder: $folder}

connections:
  - bits -> mapper -> synth -> precoder -> holograms -> files
