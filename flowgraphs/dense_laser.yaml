# The most bits a frame from one laser on the reference ring: a low offset and every harmonic.
# See docs/background/dense-links.md.
version: 1

params:
  noise: 2%     # on each pixel, of the clean frame's peak
  modes: 1440   # that carry data
  order: 128
  plan: null    # a saved bit-loading plan, in place of `modes` and `order`
  frames: 200
  seed: 1

blocks:
  bits:      {type: bit_source, modes: $modes, order: $order, plan: $plan, frames: $frames}
  mapper:    {type: qam_mapper, order: $order, plan: $plan}
  trainer:   {type: trainer, pilots: 16, frames: 0}
  synth:     {type: synthesizer, beam: pv, harmonics: all, phases: quadratic}
  precoder:  {type: precoder, offset: 3.5}
  channel:   {type: channel, wander: 2 um, correlation: 100}
  sensor:    {type: camera, bits: 12, noise: $noise}
  filter:    {type: matched_filter}
  equalizer: {type: equalizer}
  demapper:  {type: demapper}
  ber:       {type: ber_sink}
  snr:       {type: snr_sink}

connections:
  - bits -> mapper -> trainer -> synth -> precoder -> channel -> sensor -> filter -> equalizer -> demapper -> ber
  - bits -> ber.reference
  - equalizer -> snr
  - mapper -> snr.reference
