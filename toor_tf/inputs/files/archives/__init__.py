"""Zip and tar archives, which are unpacked into the cache and then read as any folder is."""
