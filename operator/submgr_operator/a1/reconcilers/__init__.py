"""The reconcilers of NearRtRic, A1Policy, A1Service and the configuration file. They know nothing of REST."""
