"""From emitted bursts to a catalogue, as a telescope and an observer would make it."""
