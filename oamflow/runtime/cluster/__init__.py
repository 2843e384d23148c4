"""Workers on other hosts. Ray finds the hosts, starts the workers and watches them; no frame goes through it."""
