"""Codes and recoveries as circuits on abstract qubits."""
