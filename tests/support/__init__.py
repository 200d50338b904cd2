"""Oracles and inputs that several tests share."""
