"""Background runs (`oamflow.start`) and the live view, a web page that shows a run and changes its parameters.

- `running`: starts a flowgraph on a background thread, and serves its live view.
- `playback`: plays a recording over and over, for `oamflow view`.
- `server`: serves the page and its data on loopback.
- `page/`: the page's HTML, CSS and JavaScript.

The large picture is of the sensor's output, and does not wait for the blocks behind it:

- `viewer`: fetches the newest frame, and keeps the one that a page has paused on.
- `picture`: cuts out the part of a frame that a page shows.
- `readouts`: measures the beam in those frames, in a process of its own.
- `capture`: saves a frame, and starts and stops recordings.

The other panels are redrawn less often:

- `page_state`: gathers everything that they show.
- `preview`: reduces a block's frames to a small picture, in the block's own process.
- `traffic`: works out frame rates, backlogs and the bottleneck.
- `warning_log`: tells present warnings from past ones.
- `sliders`: chooses the range of a parameter's slider.
- `refresh`: chooses how often they are redrawn.
"""
