"""Talk to hardware and to other programs: links, cameras and ZeroMQ peers."""
