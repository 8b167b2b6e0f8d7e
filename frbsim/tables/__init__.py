"""Any table, whatever it lists: bytes → text → cells → a typed column for each role."""
