"""Searching an exact objective of many decisions, without a proof."""
