"""Proposals for prompts that come from files or options, as `divseg segment` makes them."""
