# A text from one laser: a hologram a frame, through a simulated bench with its faults on. See docs/tasks/one-laser.md.
version: 1

params:
  text: One laser, one modulator and one camera carry this text.
  modes: 128
  noise: 2%   # on each pixel, of the clean frame's peak
  seed: 1

blocks:
  bits:      {type: bit_source, text: $text, modes: $modes}
  mapper:    {type: pam_mapper, order: 2}
  trainer:   {type: trainer, pilots: 0, frames: 32, every: 1024}
  synth:     {type: synthesizer, beam: pv, phases: quadratic}
  precoder:  {type: precoder}
  holograms: {type: hologram_encoder, size: [1920, 1080], pitch: 8 um, illumination: 5 mm}

  # For a real panel and camera, change this block alone, to one of type `bench`.
  bench:
    type: simulated_bench
    panel_bits: 8
    crosstalk: 0.4           # pixels
    unmodulated: 5%
    illumination: 5.2 mm     # not quite what the holograms allow for
    illumination_offset: [0.15 mm, -0.1 mm]
    lenses: [200 mm, 100 mm]
    astigmatism: 0.05        # waves
    coma: 0.03
    spherical: 0.03
    defocus: 0.3 mm
    mirror: true
    rotation: 7 deg
    offset: [180 um, -110 um]
    bits: 12
    exposure: 5
    noise: $noise

  calibration: {type: calibration, beam: pv}
  filter:      {type: matched_filter}
  equalizer:   {type: equalizer, crosstalk: true}
  demapper:    {type: demapper}
  text:        {type: text_sink}
  ber:         {type: ber_sink}

connections:
  - bits -> mapper -> trainer -> synth -> precoder -> holograms -> bench
  - bench -> calibration -> filter -> equalizer -> demapper -> text
  - demapper -> ber
  - bits -> ber.reference
