"""Background runs (`oamflow.start`) and the live view, a web page that shows a run and changes its parameters.

- `running`: starts a flowgraph on a background thread.
- `preview`: reduces a block's frames to a small picture, in the block's own process.
- `page_state`: gathers everything that the page shows.
- `traffic`: works out frame rates, backlogs and the bottleneck.
- `refresh`: chooses how often the page redraws.
- `server`: serves the page and its data on loopback.
- `page/`: the page's HTML, CSS and JavaScript.
"""
