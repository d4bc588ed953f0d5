"""Sweeps over several series. Each series takes the usual Gibbs sweep, given what it shares with the others."""
