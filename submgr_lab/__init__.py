"""A local control plane, a simulated RIC and RAN, the demo and the benchmark."""
