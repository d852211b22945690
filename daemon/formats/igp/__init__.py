"""The databases of FRR, BIRD and holo, and the records that every IGP's reader yields."""
