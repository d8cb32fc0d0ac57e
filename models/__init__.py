"""The gallery: example models by topic, each asserting its own answer."""
