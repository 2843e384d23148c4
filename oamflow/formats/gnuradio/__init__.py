"""The wire format of GNU Radio's ZeroMQ blocks: `messages` for streams and PDUs, and `pmt` for the values in them."""
