"""Simulated near-real-time RICs, an SDNC controller and a Message Router for the A1 policy service."""
