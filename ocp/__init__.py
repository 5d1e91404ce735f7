"""Optimal control of smoking models and other compartmental models."""
