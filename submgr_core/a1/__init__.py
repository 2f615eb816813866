"""The A1 interface towards near-real-time RICs, and the Policy Agent's other wire formats."""
