"""Move frames between the processes of a run, by ZeroMQ sockets and shared memory."""
