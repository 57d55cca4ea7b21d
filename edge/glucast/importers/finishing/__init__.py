"""Turns what a collector gathered from one file into events, and judges whether its readings are glucose."""
