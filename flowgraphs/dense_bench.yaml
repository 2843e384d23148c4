# The most bits a frame through the simulated bench of one_laser, with its faults on.
# See docs/background/dense-links.md.
version: 1

params:
  noise: 2%     # on each pixel, of the clean frame's peak
  modes: 2200   # that carry data
  order: 64
  plan: null    # a saved bit-loading plan, in place of `modes` and `order`
  frames: 96
  seed: 1

blocks:
  bits:      {type: bit_source, modes: $modes, order: $order, plan: $plan, frames: $frames}
  mapper:    {type: qam_mapper, order: $order, plan: $plan}
  trainer:   {type: trainer, pilots: 0, frames: 32, every: 4096}
  synth:     {type: synthesizer, beam: pv, width: 11 um, rings: 12, spacing: 30 um, harmonics: all, phases: quadratic}
  precoder:  {type: precoder, offset: 6}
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

  calibration: {type: calibration}
  filter:      {type: matched_filter}
  equalizer:   {type: equalizer, crosstalk: true}
  demapper:    {type: demapper}
  ber:         {type: ber_sink}
  snr:         {type: snr_sink}

connections:
  - bits -> mapper -> trainer -> synth -> precoder -> holograms -> bench
  - bench -> calibration -> filter -> equalizer -> demapper -> ber
  - bits -> ber.reference
  - equalizer -> snr
  - mapper -> snr.reference
