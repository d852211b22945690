"""The experiments of the DT/mDT and the max-flow papers, repeated with sidestep's own code."""
