"""Computing on encoded qubits: logical circuits, fault-tolerant gadgets, and their checks."""
