"""Read and write recordings.

- `reader`: the entry point, which reads a file, a folder or a pattern as one stream of frames.
- `frame_index`: finds any frame by its index, and decodes only the chunk that holds it.
- `file_list`: finds the files that make up a recording.
- `identify`: recognises a file's format, and chooses its reader.
- `frames`: the options, frames and errors that all the readers share.
- `arrays`, `images`, `signals`, `tables` and `raw`: the readers. Each is a generator of chunks of a few frames.
  Where the format can seek, a chunk is `Deferred`: it gives its length at once, and is decoded on request.
- `heuristics`: guesses from the values what a file does not state.
- `writers`: writes a stream as .npy, TIFF or SigMF.
- `journal`: the file beside a recording that keeps its frames' numbers, times and tags.
"""
