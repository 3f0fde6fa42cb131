"""Tests of what a model assumes. Each returns plain records."""
