"""Files and byte streams: recordings, digitisers' packets, GNU Radio's messages, and what oamflow saves."""
