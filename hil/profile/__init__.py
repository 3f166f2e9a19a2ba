"""Test profiles: steps, their grammar and what they demand. Nothing here touches hardware."""
