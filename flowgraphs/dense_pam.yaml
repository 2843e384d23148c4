# The most bits a frame by amplitude alone: 4-PAM on 640 modes, beside 16 pilots.
# docs/background/modem.md has the method.
version: 1

params:
  noise: 2%     # on each pixel, of the clean frame's peak
  modes: 640    # that carry data
  order: 4
  plan: null    # a saved bit-loading plan, in place of `modes` and `order`
  frames: 1000
  seed: 1

blocks:
  bits:      {type: bit_source, modes: $modes, order: $order, plan: $plan, frames: $frames}
  mapper:    {type: pam_mapper, order: $order, levels: zero_to_one, plan: $plan}
  trainer:   {type: trainer, pilots: 16, frames: 0}
  synth:     {type: synthesizer, beam: pv, phases: quadratic}
  channel:   {type: channel}
  sensor:    {type: camera, bits: 12, noise: $noise}
  filter:    {type: matched_filter}
  equalizer: {type: equalizer}
  demapper:  {type: demapper}
  ber:       {type: ber_sink}
  snr:       {type: snr_sink}

connections:
  - bits -> mapper -> trainer -> synth -> channel -> sensor -> filter -> equalizer -> demapper -> ber
  - bits -> ber.reference
  - equalizer -> snr
  - mapper -> snr.reference
