"""Rare rates, by multilevel splitting on the cluster gap."""
